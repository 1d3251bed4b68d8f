"""What every method returns: where the changes are, and what changed at each."""
