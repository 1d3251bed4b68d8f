"""Running a method on every series of a frame."""
