"""`python -m ecp_polars` is the `ecp-polars` command."""

from ecp_polars.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
