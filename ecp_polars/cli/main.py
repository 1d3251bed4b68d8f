"""Running `ecp-polars detect`."""

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from ecp_polars.cli.arguments import as_flags, parser
from ecp_polars.cli.output import coverage, print_changes, tell
from ecp_polars.errors import EcpWarning, InputError, require
from ecp_polars.frames.account import Account
from ecp_polars.frames.names import column_named
from ecp_polars.frames.ordering import may_be_a_clock
from ecp_polars.frames.request import Request
from ecp_polars.frames.settings import Settings
from ecp_polars.methods.table import MethodName
from ecp_polars.report.assumptions import Assumption, assumptions, headings
from ecp_polars.report.page import page_of
from ecp_polars.report.wording import printable
from ecp_polars.tables.options import ReadOptions, Wanted
from ecp_polars.tables.reader import reading, scan_table
from ecp_polars.tables.sources import without_secrets

# The exit codes. The last two are a shell's: 128 and the number of SIGINT, or of SIGPIPE.
RAN, FILE_ERROR, INPUT_ERROR, CHANGED = 0, 1, 2, 3
INTERRUPTED, PIPE_CLOSED = 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    given = vars(parser().parse_args(arguments))
    warned: list[str] = []

    def show(message: object, *_: object, **__: object) -> None:
        warned.append(as_flags(str(message)))
        tell("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("default", EcpWarning)
        warnings.showwarning = show
        try:
            return _detect(warned, **given)
        except (InputError, ImportError) as error:
            tell("error", error)
            return INPUT_ERROR
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return PIPE_CLOSED
        except OSError as error:
            tell("error", error)
            return FILE_ERROR
        except KeyboardInterrupt:
            return INTERRUPTED


def _detect(
    warned: list[str],
    columns: list[str],
    by: list[str],
    order_by: list[str],
    keep: list[str],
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
    settings = Settings.of(
        columns or None, method, options | {"by": by, "order_by": order_by, "keep": keep}
    )
    if report is not None:
        _check_report(Path(report), file)
    if file == "-" and sys.stdin.isatty():
        raise InputError("Name a file, or pipe one in. See ecp-polars detect --help.")

    labels = [*by, *keep, *([options["member"]] if "member" in options else [])]
    wanted = Wanted(columns, labels, order_by, kept=keep, others=True)
    rows = scan_table(sys.stdin.buffer.read() if file == "-" else file, wanted, spelling)
    name = "standard input" if file == "-" else without_secrets(file)
    account = Account(models=[])
    with reading(name):
        schema = rows.collect_schema()
        unread = _unread(schema, wanted)
        clocks = [] if order_by else [n for n in unread if may_be_a_clock(n, schema[n])]
        rows = rows.select(column_named(n) for n in schema if n not in unread or n in clocks)
        data = rows if batch_rows is not None else rows.collect()
        request = Request.of(data.collect_schema(), settings)
        changes = request.table(data, account, batch_rows)
    if not account.series:
        raise InputError(f"{name} has no rows.")
    account.announce()

    assumed: list[Assumption] = []
    if account.models:
        assumed = [headings(windowed=settings.panel.windowed), *assumptions(account.models)]
    tested = coverage(account, unread)
    remarks = [*(f"Warning: {text}" for text in warned), f"{tested[0].upper()}{tested[1:]}."]
    print_changes(changes, format, account, assumed, remarks)
    if report is not None:
        title = f"Changes in {Path(name).name}"
        page = page_of(data, changes, request.layout, title, assumed, remarks)
        Path(report).write_text(page, "utf-8", errors="replace")
    code = _verdict(changes, account, settings) if fail_on_change else RAN
    print(f"ecp-polars: {printable(tested)}", file=sys.stderr)
    return code


def _unread(schema: pl.Schema, wanted: Wanted) -> dict[str, str]:
    """Say why each column that has no role is not analysed."""
    reasons, named = {}, set(wanted.names)
    for name, dtype in schema.items():
        if name in named or (wanted.all_numbers and dtype.is_numeric()):
            continue
        if not wanted.all_numbers:
            reasons[name] = "not in --columns"
        elif dtype in (pl.Boolean, pl.Duration):
            reasons[name] = "only analysed if named in --columns"
        else:
            reasons[name] = "times" if dtype.is_temporal() else "not numbers"
    return reasons


def _verdict(changes: pl.DataFrame, account: Account, settings: Settings) -> int:
    """Return a gate's exit code. It passes only where it could have failed."""
    if changes.height:
        return CHANGED
    if not account.tested:
        tell("error", "Nothing was tested, so --fail-on-change cannot pass.")
        return INPUT_ERROR
    if account.backwards and (settings.table.direction != "both" or settings.table.last):
        tell("error", "With the newest rows first, direction= and last= pick the wrong changes.")
        return INPUT_ERROR
    return RAN


def _check_report(report: Path, file: str) -> None:
    require("vl_convert", "plot")
    if not report.parent.is_dir():
        raise FileNotFoundError(f"The report's folder {report.parent} does not exist.")
    if report.exists() and Path(file).exists() and report.samefile(file):
        raise InputError(f"The report would overwrite the input, {file}.")
