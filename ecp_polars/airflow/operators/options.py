"""The options that an operator takes as keywords, and their check while the DAG is parsed."""

from collections.abc import Collection, Mapping
from itertools import product
from typing import Any, get_args

from airflow.providers.common.compat.sdk import Context

from ecp_polars import Tracker
from ecp_polars.airflow.arguments import (
    as_names,
    check_known_arguments,
    is_template,
    parse_rendered,
)
from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.settings import PanelOptions, TableOptions
from ecp_polars.methods.table import METHODS, method_arguments
from ecp_polars.options.base import partition
from ecp_polars.options.checks import check_choice
from ecp_polars.options.docstrings import Argument, arguments_of
from ecp_polars.reading.options import ReadOptions
from ecp_polars.tracking.options import TrackerOptions

DRY_RUN_KEY = "ecp_dry_run"
OPTIONS = [
    Argument(
        "fail_on_problem",
        'True fails the task if the run\'s health is not ok, and "all" only if no series is both\n'
        "tested and up to date. The alerts of a failed task stay pending until a task succeeds.",
        False,
        bool | str,
    ),
    Argument(
        "dry_run",
        "Leave the ledger as it is, call no notifier and update no asset. A run whose conf has\n"
        f'"{DRY_RUN_KEY}": true does the same.',
        False,
        bool,
    ),
    Argument(
        "append",
        "Read only what the ledger has not seen, and keep each series' lookback in the ledger, as\n"
        "`Tracker.append` does.",
        False,
        bool,
    ),
    *arguments_of(TrackerOptions),
    *(option for option in arguments_of(PanelOptions) if option.name not in ("by", "order_by")),
    *arguments_of(TableOptions, "separately", "keep", "last", "bucket", "slices"),
    *method_arguments(),
    *arguments_of(ReadOptions),
]
OPTION_TYPES = {option.name: option.type for option in OPTIONS}
OPTION_NAMES = set(OPTION_TYPES)
# The tracker takes these too, but an operator keeps them as attributes and not in `options`.
MAIN_ARGUMENTS = ("columns", "by", "order_by", "method", "ledger")


def parse_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the options that templates have rendered as text back to their types."""
    parsed = dict(options)
    for name in OPTION_NAMES.intersection(options):
        value, annotation = parse_rendered(options[name]), OPTION_TYPES[name]
        # A sheet may be named "2024", so text becomes a number only if the option takes numbers.
        is_numeric = any(kind in (int, float, bool) for kind in (annotation, *get_args(annotation)))
        if is_numeric or not isinstance(value, int | float):
            parsed[name] = value
    return parsed


def is_dry_run(options: Mapping[str, Any], context: Context) -> bool:
    """Say whether the task, its params or the run's conf ask for a dry run."""
    places = [context.get("params"), getattr(context.get("dag_run"), "conf", None)]
    requests = [parse_rendered(place.get(DRY_RUN_KEY)) for place in places if place]
    return any([options.get("dry_run"), *requests])


def options_for_method(
    options: Mapping[str, Any], defaults: Collection[str], method: object
) -> dict[str, Any]:
    """Parse the options, ignoring another method's if they are among the `default_args`."""
    if not isinstance(method, str) or method not in METHODS:
        return parse_options(options)
    foreign = {option.name for option in method_arguments()} - set(METHODS[method].options.names())
    return parse_options(partition(options, foreign.intersection(defaults))[1])


def make_tracker(arguments: Mapping[str, Any], owner: str | None = None) -> Tracker:
    """Check the options and the `MAIN_ARGUMENTS`. This opens no file and runs no Polars query."""
    main, options = partition(arguments, MAIN_ARGUMENTS)
    _, options = ReadOptions.take(options)
    check_choice("fail_on_problem", options.pop("fail_on_problem", False), (False, True, "all"))
    check_choice("dry_run", options.pop("dry_run", False), (False, True))
    check_choice("append", append := options.pop("append", False), (False, True))
    if append and main.get("ledger") is None:
        raise InputError("append keeps each series' rows in the ledger, so it needs ledger=.")
    order_by = as_names(main.get("order_by"))
    if len(order_by) > 1:
        raise InputError("An operator takes the name of one column as order_by.")
    return Tracker(
        main.get("ledger"),
        as_names(main.get("columns")) or None,
        by=as_names(main.get("by")),
        order_by=order_by[0] if order_by else None,
        method=main.get("method", "divisive"),
        source=owner,
        **options,
    )


def check_options(
    main: Mapping[str, Any],
    options: Mapping[str, Any],
    defaults: Collection[str] = (),
    later: Collection[str] = (),
) -> None:
    """Raise if the arguments are wrong for every value of the templates and `later` arguments."""
    method = main.get("method", "divisive")
    methods = list(METHODS) if is_template(method) or "method" in later else [method]
    # Only the presence of a ledger matters here, so any name stands in for it.
    ledgers = [None if main.get("ledger") is None else "unopened"]
    if "ledger" in later or is_template(main.get("ledger")):
        ledgers = [None, "unopened"]
    errors = []
    for name, ledger in product(methods, ledgers):
        trial = {**main, **options_for_method(options, defaults, name)}
        try:
            check_known_arguments(make_tracker, trial | {"method": name, "ledger": ledger}, later)
            return
        except InputError as error:
            errors.append(error)
    raise errors[0]
