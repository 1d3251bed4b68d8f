"""E-Agglo."""
