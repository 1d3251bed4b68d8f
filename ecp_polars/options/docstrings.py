"""Reading what docstrings say of arguments, and writing it into those of the public functions.

Under `python -OO` there are no docstrings, and every meaning is empty.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, fields
from typing import Any, NamedTuple, TypeVar

from ecp_polars.options.base import Options

Documented = TypeVar("Documented", bound=Callable[..., Any])

INDENT = "    "
_HEADING = "Parameters\n----------\n"
_EXAMPLES = "Examples\n--------\n"
_LIST = re.compile(r"^(?:Parameters|Attributes)\n-+\n((?:.+\n?)+)", re.MULTILINE)
_ITEM = re.compile(rf"^(\w[\w, ]*?)(?: : .*)?\n((?:{INDENT}.*\n?)+)", re.MULTILINE)


class Argument(NamedTuple):
    """One argument, as its help shows it."""

    name: str
    meaning: str
    default: Any = MISSING  # if it is required
    type: Any = None


def meanings(documented: object) -> dict[str, str]:
    """Return what a docstring says of each name under "Parameters" or "Attributes"."""
    listed = _LIST.search(inspect.cleandoc(documented.__doc__ or ""))
    return {
        name: textwrap.dedent(meaning).strip()
        for names, meaning in _ITEM.findall(listed[1] if listed else "")
        for name in names.split(", ")
    }


def arguments_of(options: type[Options], *only: str) -> list[Argument]:
    """Describe a class's options, or `only` some: its own first, and then its bases'."""
    declared = {field.name: field for field in fields(options)}
    said: dict[str, str] = {}
    for base in options.__mro__:
        said |= {name: text for name, text in meanings(base).items() if name not in said}
    return [
        Argument(name, said.get(name, ""), declared[name].default, declared[name].type)
        for name in only or dict.fromkeys([*said, *declared])
        if name in declared
    ]


def parameters_of(target: Callable[..., Any], *sources: object) -> list[Argument]:
    """Describe the named parameters of a function or a class.

    One that its docstring leaves out gets its meaning from the first of the `sources` that has
    one: a function, a class, or a class of options.
    """
    known: dict[str, str] = {}
    for source in reversed((target, *sources)):
        if isinstance(source, type) and issubclass(source, Options):
            known |= {option.name: option.meaning for option in arguments_of(source)}
        else:
            known |= meanings(source)
    function = vars(target)["__init__"] if isinstance(target, type) else target
    return [
        Argument(p.name, known.get(p.name, ""), MISSING if p.default is p.empty else p.default)
        for p in inspect.signature(function).parameters.values()
        if p.kind != p.VAR_KEYWORD and p.name != "self"
    ]


def explained(
    *sources: object, options: Iterable[Argument] = (), defaults: Mapping[str, Any] | None = None
) -> Callable[[Documented], Documented]:
    """Complete the "Parameters" of a docstring from `sources`, as `parameters_of` does.

    `options` are what its `**keywords` stand for, and `defaults` those of them that differ here.
    """

    def complete(target: Documented) -> Documented:
        if target.__doc__ is None:
            return target
        arguments = {argument.name: argument for argument in parameters_of(target, *sources)}
        for option in options:
            default = (defaults or {}).get(option.name, option.default)
            arguments.setdefault(option.name, option._replace(default=default))
        listed = _HEADING + "".join(map(_item, arguments.values()))
        before, examples, after = inspect.cleandoc(target.__doc__).partition(_EXAMPLES)
        target.__doc__ = f"{_LIST.sub('', before).rstrip()}\n\n{listed}\n{examples}{after}"
        return target

    return complete


def _item(argument: Argument) -> str:
    default = "" if argument.default is MISSING else f" : default {argument.default!r}"
    return f"{argument.name}{default}\n{textwrap.indent(argument.meaning, INDENT)}\n"
