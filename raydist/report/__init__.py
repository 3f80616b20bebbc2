"""Figures, and the page that holds them, for a run or a study."""
