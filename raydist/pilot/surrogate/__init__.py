"""The pilot for a costly score. Start with `steps.py`."""
