"""Cheap stand-ins for a costly score, fitted to its calls."""
