"""Running `ecp-polars detect`."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from ecp_polars.cli.arguments import as_flags, parser
from ecp_polars.errors import EcpWarning, InputError, require
from ecp_polars.frames.request import Request
from ecp_polars.frames.settings import GroupModel, Settings
from ecp_polars.methods.table import MethodName
from ecp_polars.report import wording
from ecp_polars.report.assumptions import Assumption, assumptions, headings
from ecp_polars.report.page import page_of
from ecp_polars.tables.options import ReadOptions, Wanted
from ecp_polars.tables.reader import reading, scan_table
from ecp_polars.tables.sources import without_secrets
from ecp_polars.tables.writer import json_records, spreadsheet_csv

# The exit codes. The last two are a shell's: 128 and the number of SIGINT, or of SIGPIPE.
RAN, FILE_ERROR, INPUT_ERROR, CHANGED = 0, 1, 2, 3
INTERRUPTED, PIPE_CLOSED = 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    given = vars(parser().parse_args(arguments))
    with warnings.catch_warnings():
        warnings.simplefilter("default", EcpWarning)
        warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
        try:
            return _detect(**given)
        except (InputError, ImportError) as error:
            _tell("error", error)
            return INPUT_ERROR
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return PIPE_CLOSED
        except OSError as error:
            _tell("error", error)
            return FILE_ERROR
        except KeyboardInterrupt:
            return INTERRUPTED


def _detect(
    columns: list[str],
    by: list[str],
    order_by: list[str],
    method: MethodName,
    format: str,
    report: str | None,
    fail_on_change: bool,
    file: str = "-",
    batch_rows: int | None = None,
    **options: Any,
) -> int:
    spelling, options = ReadOptions.take(options)
    # A bad option fails before a long read.
    settings = Settings.of(None, method, options | {"by": by, "order_by": order_by})
    if report is not None:
        _check_report(Path(report), file)
    if file == "-" and sys.stdin.isatty():
        raise InputError("Name a file, or pipe one in. See ecp-polars detect --help.")

    labels = [*by, options["member"]] if "member" in options else by
    source = sys.stdin.buffer.read() if file == "-" else file
    rows = scan_table(source, Wanted(columns, labels, order_by), spelling)
    name = "standard input" if file == "-" else without_secrets(file)
    values = columns or [n for n in rows.collect_schema() if n not in labels + order_by] or None
    models: dict[str, GroupModel] = {}
    with reading(name):
        data = rows if batch_rows is not None else rows.collect()
        settings = replace(settings, columns=values, models=models)
        request = Request.of(data.collect_schema(), settings)
        if isinstance(data, pl.DataFrame):
            changes = request.changes(data)
        else:
            changes = request.changes(data, batch_rows).collect()
    assumed: list[Assumption] = []
    if models:
        assumed = [headings(windowed=settings.panel.windowed), *assumptions(models.values())]

    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = sys.stdout.encoding if format == "table" else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    write = {"table": _aligned, "csv": spreadsheet_csv, "json": json_records}[format]
    print(write(changes), end="", flush=True)
    if assumed and format == "table":
        print("\n" + _padded(assumed), end="", flush=True)
    elif assumed:  # a program reads standard output
        print(_padded(assumed), end="", file=sys.stderr)
    if report is not None:
        page = page_of(data, changes, request.layout, f"Changes in {Path(name).name}", assumed)
        Path(report).write_text(page, "utf-8", errors="replace")
    return CHANGED if fail_on_change and changes.height else RAN


def _check_report(report: Path, file: str) -> None:
    require("vl_convert", "plot")
    if not report.parent.is_dir():
        raise FileNotFoundError(f"The report's folder {report.parent} does not exist.")
    if report.exists() and Path(file).exists() and report.samefile(file):
        raise InputError(f"The report would overwrite the input, {file}.")


def _aligned(changes: pl.DataFrame) -> str:
    if changes.is_empty():
        return "No change points.\n"
    positions = ["position", *map(str, changes["position"])]
    lines = wording.lines(changes)
    if [line.when for line in lines] == positions[1:]:
        lines = [line._replace(when="") for line in lines]
    placed = zip([wording.HEADINGS, *lines], positions, strict=True)
    return _padded([(line.series, at, *line[1:]) for line, at in placed])


def _padded(table: Sequence[Sequence[str]]) -> str:
    """Line up a table whose first row has the headings."""
    rows = [list(map(wording.printable, row)) for row in wording.without_blank_columns(table)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = (map(str.ljust, row, widths) for row in rows)
    return "".join("  ".join(row).rstrip() + "\n" for row in padded)


def _tell(kind: str, message: object) -> None:
    print(f"ecp-polars: {kind}: {wording.printable(as_flags(str(message)))}", file=sys.stderr)
