"""The `ecp-polars` command."""
