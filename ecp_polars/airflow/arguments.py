"""A task's arguments, which may be templates when the DAG is parsed, and text after them."""

import ast
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, get_args

from airflow.providers.common.compat.sdk import AirflowFailException

from ecp_polars.errors import InputError
from ecp_polars.options.docstrings import Argument

WORDS = {"true": True, "false": False, "null": None}


class ArgumentError(AirflowFailException, InputError):
    """An argument is wrong. A mapped task learns that only when it runs, and must not retry."""


@contextmanager
def at_parse_time(task_id: object) -> Iterator[None]:
    """Name the task in a complaint about its arguments."""
    try:
        yield
    except InputError as error:
        raise ArgumentError(f"In the task {task_id!r}: {error}") from None


def is_template(value: object) -> bool:
    """Say whether a value is known only when the task runs: Jinja, a param or a task's output."""
    if isinstance(value, str):
        return "{{" in value or "{%" in value
    if isinstance(value, Mapping):
        return any(map(is_template, value.values()))
    if isinstance(value, list | tuple | set):
        return any(map(is_template, value))
    return type(value).__module__.startswith("airflow") and not hasattr(value, "__fspath__")


def check_known(
    check: Callable[[dict[str, Any]], object], given: Mapping[str, Any], later: Collection[str] = ()
) -> None:
    """Check the arguments that are no templates. A complaint that names any other may not hold."""
    known = {name: value for name, value in given.items() if not is_template(value)}
    try:
        check(known)
    except InputError as error:
        unknown = {*later, *given} - set(known)
        subject = str(error).partition(". ")[0]
        if not unknown.intersection(re.findall(r"\w+", subject)):
            raise


def rendered(value: Any) -> Any:
    """Read the number, truth, None or list that a template has spelt. Other text stays."""
    if not isinstance(value, str):
        return value
    with suppress(ValueError, SyntaxError, TypeError):
        read = WORDS[text] if (text := value.strip()) in WORDS else ast.literal_eval(text)
        return read if isinstance(read, int | float | list | tuple | None) else value
    return value


def rendered_option(value: Any, option: Argument) -> Any:
    """Read an option. A sheet may be named 2024, so only one that takes numbers becomes one."""
    read = rendered(value)
    if isinstance(read, int | float) and not _takes_numbers(option.type):
        return value
    return read


def listed(given: Any) -> list[Any]:
    """Return one value, several or none as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def names(given: Any) -> list[str]:
    """Return one name, several or none as a list."""
    if isinstance(given, str) and isinstance(read := rendered(given), list):
        given = read if all(isinstance(name, str) for name in read) else given
    found = listed(given)
    # With `render_template_as_native_obj`, the name "2024" arrives as a number.
    if not all(type(name) is int or isinstance(name, str) for name in found):
        raise InputError(f"An operator takes the names of columns, not {given!r}.")
    return list(map(str, found))


def inherited(keywords: Mapping[str, Any], among: Collection[str]) -> dict[str, Any]:
    """Return the options in `default_args`. Airflow passes on only those that a signature names."""
    return {k: v for k, v in (keywords.get("default_args") or {}).items() if k in among}


def _takes_numbers(annotation: Any) -> bool:
    return annotation in (int, float, bool) or any(
        own in (int, float, bool) for own in get_args(annotation)
    )
