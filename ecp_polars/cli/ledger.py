"""`ecp-polars ledger`: reading a ledger, and acting on it."""

import json
from collections.abc import Callable
from typing import Any

import polars as pl

from ecp_polars import Ledger
from ecp_polars.cli.arguments import as_flags
from ecp_polars.cli.files import Source, check_report, wanted_columns, write_report
from ecp_polars.cli.output import SUCCESS, UNHEALTHY, print_result
from ecp_polars.errors import InputError
from ecp_polars.reading.files.sources import without_secrets
from ecp_polars.reading.options import ReadOptions
from ecp_polars.reading.reader import reading
from ecp_polars.report import wording
from ecp_polars.report.formats import EXPORTERS, aligned_table, markdown_table


def act_on_ledger(action: str, folder: str, **given: Any) -> int:
    """Run one of the ledger's commands, and return its exit code."""
    ledger = Ledger(folder)
    if action not in ("verify", "rebuild") and "method" not in ledger.settings:
        raise InputError(f"There is no ledger at {without_secrets(folder)}.")
    return _ACTIONS[action](ledger, **given) or SUCCESS


def _list(ledger: Ledger, format: str, status: list[str], pending: bool = False) -> None:
    changes = ledger.pending() if pending else ledger.history()
    if status:
        changes = changes.filter(pl.col("status").is_in(status))
    if format in EXPORTERS:
        print_result(EXPORTERS[format](changes), format)
        return
    rows = [("id", "status", "alert", *wording.headings(changes), "note")]
    for line, row in zip(wording.lines(changes), changes.iter_rows(named=True), strict=True):
        alert = row["alert_silenced"] or ("delivered" if row["alert_run"] else "")
        if row["alert_pending"]:
            alert = f"{row['alert_pending']} pending"
        rows.append((row["change_id"], row["status"], alert, *line, row["change_note"] or ""))
    as_table = aligned_table if format == "table" else markdown_table
    print_result(as_table(rows) if changes.height else "No changes.\n", format)


def _report(ledger: Ledger, output: str, data: str | None = None, **options: Any) -> None:
    read_options, model = ReadOptions.take(options)
    check_report(output, data)
    if data is None:
        write_report(output, ledger.html_report())
        return
    settings = ledger.settings
    columns, separately = settings.get("columns", ()), settings.get("separately", False)
    fixed = {name: settings[name] for name in ("bucket", "slices") if name in settings}
    analysis = model | fixed | {"separately": separately}
    wanted = wanted_columns(list(columns), settings["by"], [settings["order_by"]], [], analysis)
    source = Source.of(data)
    rows = source.open(wanted, read_options).rows
    with reading(source.name):
        write_report(output, ledger.html_report(rows, **model))


def _verify(ledger: Ledger) -> int:
    faults = [wording.printable(as_flags(fault)) for fault in ledger.verify()]
    print_result("\n".join(faults or ["The ledger is whole."]) + "\n")
    return UNHEALTHY if faults else SUCCESS


def _mute(ledger: Ledger, group: list[str], **options: Any) -> None:
    print(ledger.mute(_parse_group(group), **options))


def _forget(ledger: Ledger, group: list[str]) -> None:
    print(
        f"Dropped the stored rows of {wording.count(ledger.forget(_parse_group(group)), 'group')}."
    )


def _parse_group(items: list[str]) -> dict[str, str]:
    pairs = [item.partition("=") for item in items]
    if not all(sign for _, sign, _ in pairs):
        raise InputError("--group takes a key and its value, as in --group service=login.")
    return {name: value for name, _, value in pairs}


def _mutes(ledger: Ledger) -> None:
    for mute in ledger.mutes():
        print(json.dumps(mute))


_ACTIONS: dict[str, Callable[..., int | None]] = {
    "list": _list,
    "report": _report,
    "verify": _verify,
    "rebuild": Ledger.rebuild,
    "acknowledge": Ledger.acknowledge,
    "dismiss": Ledger.dismiss,
    "mute": _mute,
    "mutes": _mutes,
    "unmute": Ledger.unmute,
    "forget": _forget,
    "rename-source": Ledger.rename_source,
}
