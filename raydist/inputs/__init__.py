"""From standard normals to named values, and formulas of those."""
