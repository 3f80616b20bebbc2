"""Importance-sampling densities fitted to a sample of the event."""
