"""`compare`: the new rows of each series of a frame, against what its history expects."""
