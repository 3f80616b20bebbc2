"""Moves that leave the distribution beyond a level unchanged."""
