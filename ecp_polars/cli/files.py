"""The table that a command reads, and the report that it writes."""

import sys
from pathlib import Path
from typing import NamedTuple

from ecp_polars.errors import InputError, require
from ecp_polars.reading.files.sources import from_pipe, without_secrets
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import Table, open_table


class Source(NamedTuple):
    """What a command was given to read. It can be opened more than once."""

    place: str | bytes
    name: str  # for messages

    @classmethod
    def of(cls, file: str) -> "Source":
        """Take a file or, for "-", standard input."""
        if file != "-":
            piped = None if "://" in file else from_pipe(file)
            return cls(file if piped is None else piped, without_secrets(file))
        if sys.stdin.isatty():
            raise InputError("Name a file, or pipe one in. See --help.")
        return cls(sys.stdin.buffer.read(), "standard input")

    def open(self, wanted: Wanted, spelling: ReadOptions) -> Table:
        """Read the wanted columns."""
        return open_table(self.place, wanted, spelling, name=self.name)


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
