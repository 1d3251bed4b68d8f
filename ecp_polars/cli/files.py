"""The table that a command reads, and the report that it writes."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ecp_polars.errors import InputError
from ecp_polars.reading.benchmarks.runs import Run
from ecp_polars.reading.files.sources import from_pipe, without_secrets
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import Table, open_table


class Source(NamedTuple):
    """A command's input. A pipe is read into memory, so that it can be opened more than once."""

    path_or_bytes: str | bytes
    name: str  # for messages

    @classmethod
    def of(cls, file: str) -> "Source":
        """Return the source for a FILE argument, where "-" means standard input."""
        if file != "-":
            piped = None if "://" in file else from_pipe(file)
            return cls(file if piped is None else piped, without_secrets(file))
        if sys.stdin.isatty():
            raise InputError("Name a file, or pipe one in. See --help.")
        return cls(sys.stdin.buffer.read(), "standard input")

    def open(self, wanted: Wanted, options: ReadOptions) -> Table:
        """Read the wanted columns."""
        return open_table(self.path_or_bytes, wanted, options, name=self.name)

    def runs(self, options: ReadOptions) -> Sequence[Run]:
        """Return the runs of a benchmark tool, or none if the source is some other table."""
        return self.open(Wanted(unnamed=False), options).runs


def wanted_columns(
    columns: list[str], by: list[str], order_by: list[str], keep: list[str], options: dict[str, Any]
) -> Wanted:
    """Return the columns to read, including those named in the `options` of the analysis."""
    labels = [*by, *keep, *([options["member"]] if "member" in options else [])]
    weights = [options["weights"]] if "weights" in options else []
    explanatory, separately = options.get("covariates", []) + weights, options.get("separately")
    wanted = Wanted(
        columns, labels, order_by, kept=keep, separately=bool(separately), chosen=explanatory
    ).for_direction(options.get("direction"))
    return wanted.of_raw_rows(options.get("slices", [])) if "bucket" in options else wanted


def check_report(report: str | None, file: str | None) -> None:
    """Fail before any work is done if the report, with charts of `file`, could not be written."""
    if report is None:
        return
    if not Path(report).parent.is_dir():
        raise FileNotFoundError(f"The report's folder {Path(report).parent} does not exist.")
    if file and Path(report).exists() and Path(file).exists() and Path(report).samefile(file):
        raise InputError(f"The report would overwrite the input, {file}.")


def write_report(report: str, page: str) -> None:
    """Write the HTML page to the path `report`."""
    Path(report).write_text(page, "utf-8", errors="replace", newline="\n")
