"""The energy distance: its sums, the features that approximate it, and the two-sample test."""
