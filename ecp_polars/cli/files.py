"""The table that a command reads, and the report that it writes."""

import sys
from pathlib import Path

import polars as pl

from ecp_polars.errors import InputError, require
from ecp_polars.tables.options import ReadOptions, Wanted
from ecp_polars.tables.reader import scan_table
from ecp_polars.tables.sources import without_secrets


def open_table(file: str, wanted: Wanted, spelling: ReadOptions) -> tuple[pl.LazyFrame, str]:
    """Open a file or, for "-", standard input. Return it with its name for messages."""
    if file != "-":
        return scan_table(file, wanted, spelling), without_secrets(file)
    if sys.stdin.isatty():
        raise InputError("Name a file, or pipe one in. See --help.")
    return scan_table(sys.stdin.buffer.read(), wanted, spelling), "standard input"


def check_report(report: str | None, file: str | None) -> None:
    """Refuse, before any work is done, a report with charts of `file` that cannot be written."""
    if report is None:
        return
    if not Path(report).parent.is_dir():
        raise FileNotFoundError(f"The report's folder {Path(report).parent} does not exist.")
    if file is not None:
        require("vl_convert", "plot")
        if Path(report).exists() and Path(file).exists() and Path(report).samefile(file):
            raise InputError(f"The report would overwrite the input, {file}.")


def write_report(report: str, page: str) -> None:
    """Write a page."""
    Path(report).write_text(page, "utf-8", errors="replace")
