"""Binary segmentation: the search for the best split, and its permutation test."""
