"""How a point gets its score."""
