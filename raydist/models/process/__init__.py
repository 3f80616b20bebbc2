"""A Markov process. It is made in Python, so it has no job table of its own."""
