"""`ecp-polars track`: the changes of a file that a ledger has not told yet."""

import sys
import uuid
from datetime import UTC, datetime
from typing import Any

import polars as pl

from ecp_polars import Run, Tracker
from ecp_polars.cli.arguments import drivers_in
from ecp_polars.cli.codes import CHANGED, INPUT_ERROR, RAN, UNHEALTHY
from ecp_polars.cli.files import Source, check_report, write_report
from ecp_polars.cli.output import MOST_COMMENTED, print_text, tell
from ecp_polars.errors import InputError
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import reading
from ecp_polars.report.exports import json_records, spreadsheet_csv
from ecp_polars.report.text_tables import as_markdown
from ecp_polars.runtime.notices import in_series

MOST_PROBLEMS = 10  # that are spelt out


def track(
    warned: list[str],
    ledger: str,
    columns: list[str],
    by: list[str],
    order_by: list[str],
    keep: list[str],
    format: str,
    report: str | None,
    fail_on_change: bool,
    file: str = "-",
    run_id: str | None = None,
    now: str | None = None,
    dry_run: bool = False,
    keep_pending: bool = False,
    fail_on_problem: bool = False,
    **options: Any,
) -> int:
    """Run the command. `warned` gathers its warnings."""
    if len(order_by) != 1:
        raise InputError("A ledger needs one column in --order-by.")
    if not ledger:
        raise InputError("--ledger is empty. Name a folder.")
    spelling, options = ReadOptions.take(options)
    tracker = Tracker(ledger, columns or None, by=by, order_by=order_by[0], keep=keep, **options)
    check_report(report, file)
    kept = [name for name in keep if name not in order_by]
    labels = [*by, *kept, *([options["member"]] if "member" in options else [])]
    apart, chosen = options.get("separately", False), drivers_in(options)
    wanted = Wanted(columns, labels, order_by, kept=kept, apart=apart, chosen=chosen)
    source = Source.of(file)
    rows = source.open(wanted, spelling).rows
    if run_id is None:
        run_id = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}-{uuid.uuid4().hex[:8]}"
    with reading(source.name):
        run = tracker.run(rows, run_id, now=now, dry_run=dry_run)

    print_text(_spelt(run, format, warned), format)
    if report is not None:
        write_report(report, run.html_report())
    # Whatever stops the command before this leaves the alerts for the next run.
    if not (dry_run or keep_pending):
        tracker.ledger.acknowledge(run)
    for problem in run.health.problems[:MOST_PROBLEMS]:
        if not any(problem.message in text for text in warned):
            tell(problem.kind, in_series(problem.series, problem.message))
    code = _verdict(run, fail_on_change=fail_on_change, fail_on_problem=fail_on_problem)
    print(f"ecp-polars: {'dry run: ' if dry_run else ''}{run.health}", file=sys.stderr)
    return code


def _spelt(run: Run, format: str, warned: list[str]) -> str:
    if format in ("csv", "json"):
        events = {"alert": run.alerts, "retraction": run.retractions}
        parts = [rows.with_columns(alert_event=pl.lit(event)) for event, rows in events.items()]
        table = pl.concat(parts, how="vertical_relaxed")
        return spreadsheet_csv(table) if format == "csv" else json_records(table)
    nothing = "No new changes." if _tested(run) else "Nothing was tested."
    if format == "table":
        return (run.summary(run.alerts.height + run.retractions.height) or nothing) + "\n"
    listed = "".join(f"- {as_markdown(s)}\n" for s in run.summary(MOST_COMMENTED).splitlines())
    remarks = [*(f"Warning: {text}" for text in warned), f"{run.health}."]
    return (listed or f"{nothing}\n") + "".join(f"\n{as_markdown(r)}\n" for r in remarks)


def _tested(run: Run) -> int:
    return run.health.analysed + run.health.unchanged


def _verdict(run: Run, *, fail_on_change: bool, fail_on_problem: bool) -> int:
    """Return the exit code. A gate passes only where it could have failed."""
    if fail_on_change and run.alerts.height:
        return CHANGED
    if fail_on_problem and not run.health.ok:
        return UNHEALTHY
    if fail_on_change and not _tested(run):
        tell("error", "Nothing was tested, so --fail-on-change cannot pass.")
        return INPUT_ERROR
    return RAN
