"""What benchmark tools write, as one tidy table in the order of the runs."""
