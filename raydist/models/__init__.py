"""What is rare: the model protocol and the built-in kinds."""
