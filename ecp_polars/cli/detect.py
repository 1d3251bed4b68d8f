"""`ecp-polars detect`: the changes of a file, and then what was and was not tested."""

import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from ecp_polars.cli import output
from ecp_polars.cli.benchmarks import allowing_for_machine, with_short_commits
from ecp_polars.cli.files import Source, check_report, wanted_columns, write_report
from ecp_polars.cli.input_table import read_input
from ecp_polars.cli.shared_builds import say_shared_moves_once
from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.frames.raw.request import RawRequest, request_for
from ecp_polars.methods.table import MethodName
from ecp_polars.reading.benchmarks.table import RUN
from ecp_polars.reading.options import ReadOptions
from ecp_polars.reading.reader import reading
from ecp_polars.report import wording
from ecp_polars.report.assumptions import assumptions_table
from ecp_polars.report.formats import (
    EXPORTERS,
    TextTable,
    aligned_table,
    escape_markdown,
    markdown_table,
)
from ecp_polars.report.page.coverage import MAX_LISTED_COLUMNS
from ecp_polars.report.page.document import render_report
from ecp_polars.report.page.function import panel_for_charts
from ecp_polars.report.page.notes import Notes, untested_sentences
from ecp_polars.runtime.notices import list_first_few


def detect(
    warning_log: list[str],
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
    """Run the command, and return its exit code. `warning_log` grows as warnings are issued."""
    read_options, options = ReadOptions.take(options)

    roles = {"by": by, "order_by": order_by, "keep": keep}
    Settings.of(columns or None, method, options | roles)  # so that a bad option fails at once
    check_report(report, file)
    source, wanted = Source.of(file), wanted_columns(columns, by, order_by, keep, options)
    with reading(source.name):
        table = read_input(source, wanted, by, read_options, options)
        if table.runs and method == "auto":
            rows, options = allowing_for_machine(table.rows.collect(), options, table.by, [RUN])
            table.rows = rows.lazy()
        roles = {"by": table.by, "order_by": table.order_by, "keep": table.keep}
        settings = Settings.of(columns or table.columns or None, method, options | roles)
        audit = Audit(models=[], likely_keys=table.suggested_keys)
        changes, panel_to_draw = _analyse(table.rows, settings, audit, batch_rows)
    if not audit.series:
        raise InputError(f"{source.name} has no rows.")
    audit.announce()

    models: TextTable = []
    if audit.models:
        models = assumptions_table(audit.models, windowed=settings.panel.windowed)
    coverage = _coverage(audit, table.left_out)
    coverage_sentence = f"{coverage[0].upper()}{coverage[1:]}."
    readable = with_short_commits(changes) if table.runs else changes
    shared, listed = say_shared_moves_once(readable, table, settings.table, audit.tested)
    if format in EXPORTERS:
        text = EXPORTERS[format](table.for_export(changes))
        for sentence in shared:
            output.print_message("warning", sentence)
    elif format == "markdown":  # a comment is read without standard error, so it has the remarks
        text = _listing(list(map(escape_markdown, shared)), listed, _markdown, audit)
        text += output.markdown_paragraphs([*warning_log, coverage_sentence])
    else:
        text = _listing(list(map(wording.printable, shared)), listed, _aligned, audit)
        text += "\n" + aligned_table(models) if models else ""
    output.print_result(text, format)
    if models and format != "table":  # standard output is left to the program that reads it
        print(aligned_table(models), end="", file=sys.stderr)
    if report is not None:
        title = f"Changes in {Path(source.name).name}"
        notes = Notes(
            remarks=shared,
            coverage=coverage_sentence,
            untested=untested_sentences(audit),
            warnings=list(warning_log),
            models=models,
        )
        write_report(
            report, render_report(panel_to_draw(), readable, settings.options, title, notes)
        )
    code = _gate_exit_code(changes, audit, settings) if fail_on_change else output.SUCCESS
    print(f"ecp-polars: {wording.printable(coverage)}", file=sys.stderr)
    return code


def _analyse(
    rows: pl.LazyFrame, settings: Settings, audit: Audit, batch_rows: int | None
) -> tuple[pl.DataFrame, Callable[[], Panel]]:
    """Return the changes, and a function that gives the rows for their charts."""
    request = request_for(rows.collect_schema(), settings)
    if isinstance(request, RawRequest):
        panel = request.panel(rows, audit)
        return request.table(panel, audit), lambda: panel
    data = rows if batch_rows is not None else rows.collect()
    return request.table(data, audit, batch_rows), partial(panel_for_charts, data, request.layout)


def _text_table(changes: pl.DataFrame) -> TextTable:
    """Return the headings, and then each change in words with its position."""
    positions, lines = list(map(str, changes["position"])), wording.lines(changes)
    if [line.when for line in lines] == positions:
        lines = [line._replace(when="") for line in lines]
    rows = zip([wording.headings(changes), *lines], ["position", *positions], strict=True)
    return [(line.series, position, *line[1:]) for line, position in rows]


def _listing(
    sentences: list[str], changes: pl.DataFrame, write: Callable[[pl.DataFrame], str], audit: Audit
) -> str:
    """Write the sentences, and then the changes."""
    parts = [f"{sentence}\n" for sentence in sentences] + [write(changes)] * bool(changes.height)
    return "\n".join(parts) or _why_no_changes(audit)


def _aligned(changes: pl.DataFrame) -> str:
    return aligned_table(_text_table(changes))


def _markdown(changes: pl.DataFrame) -> str:
    if changes.height <= (limit := output.MAX_COMMENT_CHANGES):
        return markdown_table(_text_table(changes))
    largest = markdown_table(_text_table(wording.largest_first(changes).head(limit)))
    return f"{largest}\nThese are the {limit} largest of {changes.height:,} changes.\n"


def _why_no_changes(audit: Audit) -> str:
    if not audit.tested:
        return output.NOTHING_TESTED
    return "No change points pass the filters.\n" if audit.filtered else "No change points.\n"


def _coverage(audit: Audit, left_out: Mapping[str, str]) -> str:
    """Say in one line what was tested. `left_out` gives the reason for each column not analysed."""
    series = f"{audit.series:,} series"
    if audit.tested < audit.series:
        series = f"{audit.tested:,} of {series}"
    parts = [f"tested {series} and {wording.count(audit.rows, 'row')}"]
    if audit.used:
        parts.append(f"columns used: {list_first_few(list(audit.used), most=MAX_LISTED_COLUMNS)}")
    by_reason: dict[str, list[str]] = {}
    for name, reason in {**audit.left_out, **left_out}.items():
        by_reason.setdefault(reason, []).append(name)
    listed = [
        f"{list_first_few(names, most=MAX_LISTED_COLUMNS)} ({reason})"
        for reason, names in by_reason.items()
    ]
    if listed:
        parts.append(f"left out: {', '.join(listed)}")
    if audit.filtered:
        parts.append(f"{wording.count(audit.filtered, 'change')} did not pass the filters")
    return "; ".join(parts)


def _gate_exit_code(changes: pl.DataFrame, audit: Audit, settings: Settings) -> int:
    """Return the code for --fail-on-change. A run that could not have found a change fails."""
    if changes.height:
        return output.CHANGED
    if not audit.tested:
        return output.fail(output.GATE_TESTED_NOTHING)
    if audit.backwards and (settings.table.direction != "both" or settings.table.last):
        message = "With the newest rows first, direction= and last= pick the wrong changes."
        return output.fail(message)
    return output.SUCCESS
