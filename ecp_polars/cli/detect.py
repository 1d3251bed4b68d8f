"""`ecp-polars detect`: the changes of a file."""

import sys
from pathlib import Path
from typing import Any

import polars as pl

from ecp_polars.cli.codes import CHANGED, INPUT_ERROR, RAN
from ecp_polars.cli.files import check_report, open_table, write_report
from ecp_polars.cli.output import coverage, print_changes, tell
from ecp_polars.errors import InputError
from ecp_polars.frames.account import Account
from ecp_polars.frames.names import column_named
from ecp_polars.frames.ordering import may_be_a_clock
from ecp_polars.frames.request import Request
from ecp_polars.frames.settings import Settings
from ecp_polars.methods.table import MethodName
from ecp_polars.report.assumptions import Assumption, assumptions, headings
from ecp_polars.report.page import page_of, panel_of
from ecp_polars.report.wording import printable
from ecp_polars.tables.options import ReadOptions, Wanted
from ecp_polars.tables.reader import reading


def detect(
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
    """Run the command. `warned` gathers its warnings."""
    spelling, options = ReadOptions.take(options)
    # A bad option fails before a long read.
    settings = Settings.of(
        columns or None, method, options | {"by": by, "order_by": order_by, "keep": keep}
    )
    check_report(report, file)

    labels = [*by, *keep, *([options["member"]] if "member" in options else [])]
    apart = options.get("separately", False)
    wanted = Wanted(columns, labels, order_by, kept=keep, others=True, apart=apart)
    rows, name = open_table(file, wanted, spelling)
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
        page = page_of(panel_of(data, request.layout), changes, title, assumed, remarks)
        write_report(report, page)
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
