"""What a column normally does, learnt from a fit that allows for its changes."""
