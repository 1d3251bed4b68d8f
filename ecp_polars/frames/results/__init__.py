"""What a call on a frame returns: labels, fits and tables."""
