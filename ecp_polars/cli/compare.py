"""`ecp-polars compare`: new rows against their history, as for a pull request or a deploy."""

import sys
from typing import Any

import polars as pl

from ecp_polars.cli import output
from ecp_polars.cli.arguments import number_or_word
from ecp_polars.cli.benchmarks import allowing_for_machine, first_run_from, names_benchmarks
from ecp_polars.cli.compare_input import IS_NEW, read_both
from ecp_polars.cli.files import Source, wanted_columns
from ecp_polars.cli.input_table import InputTable
from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.compare.cut import rows_from
from ecp_polars.frames.compare.options import CompareOptions
from ecp_polars.frames.compare.table import COMPARED, Comparisons, compare_panel
from ecp_polars.frames.request import Request
from ecp_polars.reading.benchmarks.table import RUN
from ecp_polars.reading.options import ReadOptions
from ecp_polars.reading.reader import reading
from ecp_polars.report.comparisons import comparison_table
from ecp_polars.report.formats import EXPORTERS, aligned_table, escape_markdown, markdown_table
from ecp_polars.report.shared_moves import shared_move
from ecp_polars.report.wording import count

MAX_UNCHANGED = 5  # if nothing changed, so few series are listed anyway, for their intervals


def compare(
    warning_log: list[str],
    history: str,
    columns: list[str],
    by: list[str],
    order_by: list[str],
    format: str,
    fail_on_change: bool,
    new: str | None = None,
    at: str | None = None,
    **options: Any,
) -> int:
    """Run the command, and return its exit code. `warning_log` grows as warnings are issued."""
    if (new is None) == (at is None):
        raise InputError("Say what is new: pass either a second file or --at.")
    read_options, options = ReadOptions.take(options)
    CompareOptions.from_keywords(options).settings(None)  # so that a bad option fails at once
    source, wanted = Source.of(history), wanted_columns(columns, by, order_by, [], options)
    added = None if new is None else Source.of(new)
    table = read_both(source, added, wanted, by, read_options, options)
    audit = Audit(likely_keys=table.suggested_keys)
    with reading(source.name):
        found = _compare(table, at, options, audit)
    audit.announce()

    changed = [row for row in found.table["is_significant"].arg_true() if found.passes[row]]
    coverage = _coverage(found, audit, len(changed))
    shared, listed = _once_for_all(found, changed, are_benchmarks=names_benchmarks(table.by))
    if format in EXPORTERS:
        text = EXPORTERS[format](found.filtered())
        for sentence in shared:
            output.print_message("warning", sentence)
    else:
        text = _text(found, shared, listed, is_markdown=format == "markdown")
    if format == "markdown":
        text += output.markdown_paragraphs([*warning_log, f"{coverage.capitalize()}."])
    output.print_result(text, format)
    code = output.SUCCESS
    if fail_on_change and changed:
        code = output.CHANGED
    elif fail_on_change and not audit.tested:
        code = output.fail(output.GATE_TESTED_NOTHING)
    elif fail_on_change and audit.backwards:
        code = output.fail("With the newest rows first, the wrong ones were taken for the latest.")
    print(f"ecp-polars: {coverage}", file=sys.stderr)
    return code


def _compare(
    table: InputTable, at: str | None, options: dict[str, Any], audit: Audit
) -> Comparisons:
    rows = table.rows.collect()
    cut = None if at is None else _cut(at, table, rows)
    is_history = ~pl.col(IS_NEW) if at is None else None
    rows, options = allowing_for_machine(rows, options, table.by, table.order_by, is_history)
    asked = CompareOptions.from_keywords(options | {"by": table.by, "order_by": table.order_by})
    settings = asked.settings(table.columns or None).keeping_unit(rows.schema)
    layout = Request.of(rows.schema, settings).layout
    panel = Panel(
        rows.select(**layout.inputs), numbered=at is not None, lenient=settings.panel.skips
    )
    is_new = rows[IS_NEW].to_numpy()[panel.order] if at is None else rows_from(panel, cut)
    return compare_panel(panel, is_new, settings, audit)


def _cut(at: str, table: InputTable, rows: pl.DataFrame) -> Any:
    """Interpret the text of --at as a value of `order_by`, or as a position."""
    if table.runs and table.order_by == [RUN]:
        return first_run_from(rows, at)
    if table.original_numbers is not None and not isinstance(number := number_or_word(at), str):
        later = table.original_numbers.filter(pl.col("new") >= number)
        if later.is_empty():
            raise InputError(f"No row lies at or after at={at!r}, so there is nothing to compare.")
        return later["old"].min()
    return at if table.order_by else number_or_word(at)


def _once_for_all(
    found: Comparisons, changed: list[int], *, are_benchmarks: bool
) -> tuple[list[str], list[int]]:
    """Return a sentence for any move that most series share, and the changes that it leaves."""
    table = found.table
    moves = {row: found.moves[row] for row in table["is_significant"].arg_true()}
    tested = [found.units[row] for row in (table["change_status"] == COMPARED).arg_true()]
    shared = shared_move(moves, found.units, tested)
    if shared is None or shared.members.keys().isdisjoint(changed):
        return [], changed
    listed = sorted(set(changed).difference(shared.typical))
    return [shared.sentence("at once", are_benchmarks=are_benchmarks)], listed


def _text(found: Comparisons, shared: list[str], listed: list[int], *, is_markdown: bool) -> str:
    """Write the verdict and the changes, the largest first."""
    table, openings = found.table, list(shared)
    compared = (table["change_status"] == COMPARED).arg_true().to_list()
    if not compared:
        return output.NOTHING_TESTED
    if shared and listed:
        openings.append("Beyond that:")
    elif not shared and not listed and table["is_significant"].any():
        openings.append("No change passes the filters.")
    elif not shared and not listed:
        openings.append("No significant change.")
        listed = compared if len(compared) <= MAX_UNCHANGED else []
    listed = sorted(listed, key=lambda row: -abs(found.moves[row].percent or float("inf")))
    if is_markdown and len(listed) > (limit := output.MAX_COMMENT_CHANGES):
        openings.append(f"These are the {limit} largest of {len(listed):,} changes.")
        listed = listed[:limit]
    parts = [f"{escape_markdown(text) if is_markdown else text}\n" for text in openings]
    if listed:
        write = markdown_table if is_markdown else aligned_table
        parts.append(write(comparison_table(found, listed)))
    return "\n".join(parts)


def _coverage(found: Comparisons, audit: Audit, changed: int) -> str:
    """Say in one line how many series were compared, and what became of the others."""
    statuses = found.table["change_status"]
    series = f"{audit.tested:,} of " * (audit.tested < audit.series) + f"{audit.series:,} series"
    parts = [f"compared {series}"]
    others = statuses.filter(statuses != COMPARED).value_counts().sort("change_status")
    parts += [f"{number:,} {status}" for status, number in others.iter_rows()]
    if filtered := int(found.table["is_significant"].sum()) - changed:
        parts.append(f"{count(filtered, 'change')} did not pass the filters")
    return "; ".join(parts)
