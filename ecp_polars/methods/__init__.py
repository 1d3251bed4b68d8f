"""The statistical methods. They work on NumPy arrays, and never see a Polars frame."""
