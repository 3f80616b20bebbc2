"""The searches for parts of the event that the score does not lead to, one a file."""
