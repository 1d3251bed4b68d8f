"""CSV and similar text. The layout is inferred from a sample, and Polars parses the whole file."""
