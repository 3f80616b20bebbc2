"""From files and Python objects to a network's links and nodes.

Every reader gives a `LinkTable` of what it found. What the columns mean is settled afterwards, in one place.
"""
