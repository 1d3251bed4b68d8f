"""A task's arguments, which may be templates when the DAG is parsed, and text once rendered."""

import ast
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from airflow.providers.common.compat.sdk import AirflowFailException

from ecp_polars.errors import InputError

JSON_WORDS = {"true": True, "false": False, "null": None}


class ArgumentError(AirflowFailException, InputError):
    """An argument is wrong. A mapped task is only constructed when it runs, and must not retry."""


@contextmanager
def naming_the_task(task_id: object) -> Iterator[None]:
    """Add the task's id to any error about its arguments."""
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


def check_known_arguments(
    check: Callable[[dict[str, Any]], object], given: Mapping[str, Any], later: Collection[str] = ()
) -> None:
    """Run `check` on the arguments that are not templates.

    An error is ignored if its first sentence names a template, or an argument that may be given
    `later`, because the value of that argument could still make the others valid.
    """
    known = {name: value for name, value in given.items() if not is_template(value)}
    try:
        check(known)
    except InputError as error:
        unknown = {*later, *given} - set(known)
        if not unknown.intersection(re.findall(r"\w+", str(error).partition(". ")[0])):
            raise


def parse_rendered(value: Any) -> Any:
    """Convert a rendered template to a number, Boolean, list or None. Other values are kept."""
    if not isinstance(value, str):
        return value
    with suppress(ValueError, SyntaxError, TypeError):
        text = value.strip()
        parsed = JSON_WORDS[text] if text in JSON_WORDS else ast.literal_eval(text)
        return parsed if isinstance(parsed, int | float | list | tuple | None) else value
    return value


def as_list(given: Any) -> list[Any]:
    """Return one value, several or None as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def as_names(given: Any) -> list[str]:
    """Return one name, several or None as a list. A template may have rendered a list as text."""
    if isinstance(given, str) and isinstance(parsed := parse_rendered(given), list):
        given = parsed if all(isinstance(name, str) for name in parsed) else given
    names = as_list(given)
    # With `render_template_as_native_obj`, the name "2024" arrives as a number.
    if not all(type(name) is int or isinstance(name, str) for name in names):
        raise InputError(f"An operator takes the names of columns, not {given!r}.")
    return list(map(str, names))


def from_default_args(keywords: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Pick options out of `default_args`, since Airflow only passes on those in a signature."""
    return {k: v for k, v in (keywords.get("default_args") or {}).items() if k in names}
