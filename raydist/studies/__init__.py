"""Studies: a grid of cells, each run many times, and what the repetitions show."""
