"""The statistical methods, on NumPy arrays. Nothing here knows of tables."""
