"""A model with its expectations, made in Python or read from a job."""
