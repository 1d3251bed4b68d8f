"""What a call on a frame returns: labels, fitted values, and tables of changes or segments."""
