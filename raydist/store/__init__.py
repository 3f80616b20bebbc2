"""The run folder: crash-safe, versioned, and free of pickles."""
