"""What a call on a frame asks for: its options, and the columns that they name."""
