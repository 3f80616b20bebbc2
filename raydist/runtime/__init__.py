"""Running batches inline or on Ray, and keeping the run folder."""
