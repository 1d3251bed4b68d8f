"""`ecp-polars track`: the changes of a file that a ledger has not yet reported."""

import sys
import uuid
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import polars as pl

from ecp_polars import Run, Tracker
from ecp_polars.cli import output
from ecp_polars.cli.benchmarks import allowing_for_machine
from ecp_polars.cli.files import Source, check_report, wanted_columns, write_report
from ecp_polars.errors import InputError
from ecp_polars.reading.benchmarks.runs import Run as BenchmarkRun
from ecp_polars.reading.benchmarks.table import BENCHMARK, COMMIT, RUN, TIME, tidy_table
from ecp_polars.reading.options import ReadOptions
from ecp_polars.reading.reader import reading
from ecp_polars.report.formats import EXPORTERS, escape_markdown
from ecp_polars.runtime.notices import with_series_name

MAX_PRINTED_PROBLEMS = 10


def track(
    warning_log: list[str],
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
    append: bool = False,
    dry_run: bool = False,
    keep_pending: bool = False,
    fail_on_problem: bool = False,
    **options: Any,
) -> int:
    """Run the command, and return its exit code. `warning_log` grows as warnings are issued."""
    if not ledger:
        raise InputError("--ledger is empty. Name a folder.")
    read_options, options = ReadOptions.take(options)
    source, rows = Source.of(file), None
    if not order_by and (runs := source.runs(read_options)):
        by, order_by, tidy = by or [BENCHMARK], [TIME], _timed_table(runs, source.name)
        if options["method"] == "auto" and not append:
            tidy, options = allowing_for_machine(tidy, options, by, order_by)
        keep, rows = keep or [COMMIT] * bool(tidy[COMMIT].count()), tidy.lazy()
    if len(order_by) != 1:
        raise InputError("A ledger needs one column in --order-by.")
    tracker = Tracker(ledger, columns or None, by=by, order_by=order_by[0], keep=keep, **options)
    check_report(report, file)
    if rows is None:
        kept = [name for name in keep if name not in order_by]
        if append and not columns:  # a few rows may not show which columns are numbers
            columns = tracker.ledger.settings.get("columns", [])
        rows = source.open(wanted_columns(columns, by, order_by, kept, options), read_options).rows
    if run_id is None:
        run_id = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}-{uuid.uuid4().hex[:8]}"
    with reading(source.name):
        run = (tracker.append if append else tracker.run)(rows, run_id, now=now, dry_run=dry_run)

    output.print_result(_format_run(run, format, warning_log), format)
    if report is not None:
        write_report(report, run.html_report())
    # If the command fails before this point, the alerts stay pending for the next run.
    if not (dry_run or keep_pending):
        tracker.ledger.acknowledge(run)
    for problem in run.health.problems[:MAX_PRINTED_PROBLEMS]:
        if not any(problem.message in text for text in warning_log):
            output.print_message(problem.kind, with_series_name(problem.series, problem.message))
    code = output.SUCCESS
    if fail_on_change and run.alerts.height:
        code = output.CHANGED
    elif fail_on_problem and not run.health.ok:
        code = output.UNHEALTHY
    elif fail_on_change and not _tested_series(run):
        code = output.fail(output.GATE_TESTED_NOTHING)
    print(f"ecp-polars: {'dry run: ' if dry_run else ''}{run.health}", file=sys.stderr)
    return code


def _timed_table(runs: Sequence[BenchmarkRun], name: str) -> pl.DataFrame:
    """Return the table of a benchmark tool's runs, whose numbers would change as files go."""
    if not all(run.time for run in runs):
        raise InputError(
            f"A ledger needs the runs' times, which the files of {name} do not have. If no file "
            f"will ever be removed, pass by={BENCHMARK!r} and order_by={RUN!r}."
        )
    return tidy_table(runs).drop(RUN)


def _format_run(run: Run, format: str, warning_log: list[str]) -> str:
    if format in EXPORTERS:
        events = {"alert": run.alerts, "retraction": run.retractions}
        parts = [rows.with_columns(alert_event=pl.lit(event)) for event, rows in events.items()]
        return EXPORTERS[format](pl.concat(parts, how="vertical_relaxed"))
    no_news = "No new changes.\n" if _tested_series(run) else output.NOTHING_TESTED
    if format == "table":
        summary = run.summary(run.alerts.height + run.retractions.height)
        return f"{summary}\n" if summary else no_news
    sentences = run.summary(output.MAX_COMMENT_CHANGES).splitlines()
    bullets = "".join(f"- {escape_markdown(sentence)}\n" for sentence in sentences)
    return (bullets or no_news) + output.markdown_paragraphs([*warning_log, f"{run.health}."])


def _tested_series(run: Run) -> int:
    """Count the series analysed in this run, or in an earlier one and unchanged since."""
    return run.health.analysed + run.health.unchanged
