"""Checks that a user can ask for before a long run."""
