"""Text with a row on each line. A sample settles its layout, and Polars parses it."""
