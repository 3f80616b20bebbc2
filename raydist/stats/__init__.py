"""Accumulators, intervals, stopping and diagnostics."""
