"""Starting and ending clusters, and runs that are submitted to them."""
