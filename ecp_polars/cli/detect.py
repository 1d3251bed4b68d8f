"""`ecp-polars detect`: the changes of a file."""

import sys
from pathlib import Path
from typing import Any

import polars as pl

from ecp_polars.cli.arguments import drivers_in
from ecp_polars.cli.codes import CHANGED, INPUT_ERROR, RAN
from ecp_polars.cli.files import Source, check_report, write_report
from ecp_polars.cli.output import coverage, print_changes, tell
from ecp_polars.cli.subject import read_subject
from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.account import Account
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.request import Request
from ecp_polars.methods.table import MethodName
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import reading
from ecp_polars.report.assumptions import Assumption, assumptions, headings
from ecp_polars.report.page import page_of, panel_of
from ecp_polars.report.wording import printable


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

    def settings_with(by: list[str], order_by: list[str], keep: list[str]) -> Settings:
        roles = {"by": by, "order_by": order_by, "keep": keep}
        return Settings.of(columns or None, method, options | roles)

    settings_with(by, order_by, keep)  # a bad option fails before a long read
    check_report(report, file)

    labels = [*by, *keep, *([options["member"]] if "member" in options else [])]
    apart, chosen = options.get("separately", False), drivers_in(options)
    wanted = Wanted(columns, labels, order_by, kept=keep, apart=apart, chosen=chosen)
    source = Source.of(file)
    with reading(name := source.name):
        subject = read_subject(source, wanted, by, spelling, options)
        settings = settings_with(subject.by, subject.order_by, subject.keep)
        account = Account(models=[], likely_keys=subject.keys)
        data = subject.rows if batch_rows is not None else subject.rows.collect()
        request = Request.of(data.collect_schema(), settings)
        changes = request.table(data, account, batch_rows)
    if not account.series:
        raise InputError(f"{name} has no rows.")
    account.announce()

    assumed: list[Assumption] = []
    if account.models:
        assumed = [headings(windowed=settings.panel.windowed), *assumptions(account.models)]
    tested = coverage(account, subject.unread)
    remarks = [*(f"Warning: {text}" for text in warned), f"{tested[0].upper()}{tested[1:]}."]
    printed = subject.for_programs(changes) if format in ("csv", "json") else changes
    print_changes(printed, format, account, assumed, remarks)
    if report is not None:
        title = f"Changes in {Path(name).name}"
        page = page_of(panel_of(data, request.layout), changes, title, assumed, remarks)
        write_report(report, page)
    code = _verdict(changes, account, settings) if fail_on_change else RAN
    print(f"ecp-polars: {printable(tested)}", file=sys.stderr)
    return code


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
