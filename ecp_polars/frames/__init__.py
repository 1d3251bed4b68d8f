"""Polars: from a table to ordered groups of float arrays, and back to a table."""
