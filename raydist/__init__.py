"""Rare-event simulation by generalized splitting, on Ray."""
