"""Finding the best split, and its permutation test. E-Divisive and tested E-Agglo share them."""
