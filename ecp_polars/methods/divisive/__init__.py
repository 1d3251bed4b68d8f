"""E-Divisive."""
