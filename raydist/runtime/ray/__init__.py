"""All that a run or a study does with Ray: starting or joining it, and one pool of tasks. Start with `pool.py`."""
