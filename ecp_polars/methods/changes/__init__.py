"""What every method gives: where the changes are, and what changed at each."""
