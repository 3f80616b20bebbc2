"""Everything that learns. It ends in a frozen plan."""
