"""The options that an operator takes as keywords, and their check while the DAG is parsed."""

from collections.abc import Collection, Mapping
from typing import Any

from airflow.providers.common.compat.sdk import Context

from ecp_polars import Tracker
from ecp_polars.airflow.arguments import check_known, is_template, names, rendered, rendered_option
from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.settings import PanelOptions, TableOptions
from ecp_polars.methods.table import METHODS, method_arguments
from ecp_polars.options.base import partition
from ecp_polars.options.checks import check_choice
from ecp_polars.options.docstrings import Argument, arguments_of
from ecp_polars.reading.options import ReadOptions
from ecp_polars.tracking.options import TrackerOptions

DRY_RUN_KEY = "ecp_dry_run"
OWN_OPTIONS = [
    Argument(
        "fail_on_problem",
        'True fails the task if the run\'s health is not ok, and "all" only if no series is left\n'
        "that was tested and has not stopped. Its alerts then wait for a task that succeeds.",
        False,
        bool | str,
    ),
    Argument(
        "dry_run",
        "Leave the ledger as it is, and tell no notifier and no asset. A run whose conf has\n"
        f'"{DRY_RUN_KEY}": true does the same.',
        False,
        bool,
    ),
]
OPTIONS = [
    *OWN_OPTIONS,
    *arguments_of(TrackerOptions),
    *(option for option in arguments_of(PanelOptions) if option.name not in ("by", "order_by")),
    *arguments_of(TableOptions, "separately", "keep", "last"),
    *method_arguments(),
    *arguments_of(ReadOptions),
]
OPTION_NAMES = {option.name for option in OPTIONS}
LAYOUT = ("columns", "by", "order_by", "method", "ledger")


def read_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Give the options that templates have spelt their types."""
    known = {option.name: option for option in OPTIONS}
    return {k: rendered_option(v, known[k]) if k in known else v for k, v in options.items()}


def is_dry_run(options: Mapping[str, Any], context: Context) -> bool:
    """Say whether the task, its params or the run's conf ask for a dry run."""
    said = [context.get("params"), getattr(context.get("dag_run"), "conf", None)]
    return any([options.get("dry_run"), *(rendered(own.get(DRY_RUN_KEY)) for own in said if own)])


def for_method(
    options: Mapping[str, Any], defaults: Collection[str], method: object
) -> dict[str, Any]:
    """Drop those of the `defaults` that are another method's, as Airflow drops another task's."""
    if not isinstance(method, str) or method not in METHODS:
        return dict(options)
    foreign = {own.name for own in method_arguments()} - set(METHODS[method].options.names())
    return {k: v for k, v in options.items() if k not in foreign or k not in defaults}


def tracker_of(arguments: Mapping[str, Any], source: str | None = None) -> Tracker:
    """Check the options, and those of `LAYOUT`. This opens nothing and runs no query."""
    layout, options = partition(arguments, LAYOUT)
    _, options = ReadOptions.take(options)
    check_choice("fail_on_problem", options.pop("fail_on_problem", False), (False, True, "all"))
    check_choice("dry_run", options.pop("dry_run", False), (False, True))
    times = names(layout.get("order_by"))
    if len(times) > 1:
        raise InputError("An operator takes the name of one column as order_by.")
    return Tracker(
        layout.get("ledger"),
        names(layout.get("columns")) or None,
        by=names(layout.get("by")),
        order_by=times[0] if times else None,
        method=layout.get("method", "divisive"),
        source=source,
        **options,
    )


def check_options(
    layout: Mapping[str, Any],
    options: Mapping[str, Any],
    defaults: Collection[str] = (),
    later: Collection[str] = (),
) -> None:
    """Refuse what is wrong whatever the templates and any `later` arguments may hold."""
    method = layout.get("method", "divisive")
    is_open = is_template(method) or "method" in later
    ledgers = [None if layout.get("ledger") is None else "unopened"]
    if "ledger" in later or is_template(layout.get("ledger")):
        ledgers = [None, "unopened"]
    complaints = []
    for name in METHODS if is_open else [method]:
        for ledger in ledgers:
            own = read_options(for_method(options, defaults, name))
            try:
                check_known(tracker_of, {**layout, **own, "method": name, "ledger": ledger}, later)
            except InputError as error:
                complaints.append(error)
            else:
                return
    raise complaints[0]
