"""What the commands print: the changes, and then what was and was not tested."""

import io
import sys
from collections.abc import Mapping, Sequence

import polars as pl

from ecp_polars.cli.arguments import as_flags
from ecp_polars.frames.analysis.account import Account
from ecp_polars.report import wording
from ecp_polars.report.assumptions import Assumption
from ecp_polars.report.exports import json_records, spreadsheet_csv
from ecp_polars.report.text_tables import aligned, as_markdown, markdown, rows_of
from ecp_polars.runtime.notices import some_of

MOST_LISTED = 20  # columns, of those used and of those left out for one reason
MOST_COMMENTED = 100  # changes; GitHub refuses a comment of more than 65,536 characters


def print_changes(
    changes: pl.DataFrame,
    format: str,
    account: Account,
    assumed: Sequence[Assumption],
    remarks: Sequence[str],
) -> None:
    """Print the changes. A comment must stand alone, and so has the `remarks` too."""
    if format == "markdown":
        text = _comment(changes) if changes.height else _nothing(account)
        text += "".join(f"\n{as_markdown(remark)}\n" for remark in remarks)
    elif format == "table":
        text = aligned(rows_of(changes)) if changes.height else _nothing(account)
        text += "\n" + aligned(assumed) if assumed else ""
    else:
        text = spreadsheet_csv(changes) if format == "csv" else json_records(changes)
    print_text(text, format)
    if assumed and format != "table":  # a program reads standard output
        print(aligned(assumed), end="", file=sys.stderr)


def print_text(text: str, format: str) -> None:
    """Print a command's result: for a person in the terminal's encoding, and otherwise in UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = sys.stdout.encoding if format == "table" else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    print(text, end="", flush=True)


def coverage(account: Account, unread: Mapping[str, str]) -> str:
    """Say in one line what was tested. `unread` gives the reason for each column left out."""
    series = f"{account.series:,} series"
    if account.tested < account.series:
        series = f"{account.tested:,} of {series}"
    parts = [f"tested {series} and {wording.count(account.rows, 'row')}"]
    if account.used:
        parts.append(f"columns used: {some_of(list(account.used), most=MOST_LISTED)}")
    by_reason: dict[str, list[str]] = {}
    for name, reason in {**account.left_out, **unread}.items():
        by_reason.setdefault(reason, []).append(name)
    if by_reason:
        listed = (
            f"{some_of(names, most=MOST_LISTED)} ({reason})" for reason, names in by_reason.items()
        )
        parts.append(f"left out: {', '.join(listed)}")
    if account.filtered:
        parts.append(f"{wording.count(account.filtered, 'change')} did not pass the filters")
    return "; ".join(parts)


def tell(kind: str, message: object) -> None:
    """Print a warning or an error, with its options spelt as flags."""
    print(f"ecp-polars: {kind}: {wording.printable(as_flags(str(message)))}", file=sys.stderr)


def _nothing(account: Account) -> str:
    if not account.tested:
        return "Nothing was tested.\n"
    return "No change points pass the filters.\n" if account.filtered else "No change points.\n"


def _comment(changes: pl.DataFrame) -> str:
    if changes.height <= MOST_COMMENTED:
        return markdown(rows_of(changes))
    largest = markdown(rows_of(wording.largest_first(changes).head(MOST_COMMENTED)))
    return f"{largest}\nThese are the {MOST_COMMENTED} largest of {changes.height:,} changes.\n"
