"""Reading the descriptions of arguments from docstrings, and copying them into other docstrings.

Under `python -OO` there are no docstrings, so every description is empty.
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
_SECTION = re.compile(r"^(?:Parameters|Attributes)\n-+\n((?:.+\n?)+)", re.MULTILINE)
_ITEM = re.compile(rf"^(\w[\w, ]*?)(?: : .*)?\n((?:{INDENT}.*\n?)+)", re.MULTILINE)


class Argument(NamedTuple):
    """One argument, as its help shows it."""

    name: str
    meaning: str
    default: Any = MISSING  # MISSING means that the argument is required
    type: Any = None


def parameter_descriptions(documented: object) -> dict[str, str]:
    """Return a docstring's description of each name under "Parameters" or "Attributes"."""
    listed = _SECTION.search(inspect.cleandoc(documented.__doc__ or ""))
    return {
        name: textwrap.dedent(meaning).strip()
        for names, meaning in _ITEM.findall(listed[1] if listed else "")
        for name in names.split(", ")
    }


def arguments_of(options: type[Options], *only: str) -> list[Argument]:
    """Describe a class's options, with the inherited ones last, or `only` the named ones."""
    declared = {field.name: field for field in fields(options)}
    texts: dict[str, str] = {}
    for base in options.__mro__:
        texts |= {
            name: text for name, text in parameter_descriptions(base).items() if name not in texts
        }
    return [
        Argument(name, texts.get(name, ""), declared[name].default, declared[name].type)
        for name in only or dict.fromkeys([*texts, *declared])
        if name in declared
    ]


def parameters_of(target: Callable[..., Any], *sources: object) -> list[Argument]:
    """Describe the named parameters of a function or a class.

    A parameter that the target's docstring leaves out is described by the first of the `sources`
    that documents it. A source is a function, a class, or a class of options.
    """
    known: dict[str, str] = {}
    for source in reversed((target, *sources)):
        if isinstance(source, type) and issubclass(source, Options):
            known |= {option.name: option.meaning for option in arguments_of(source)}
        else:
            known |= parameter_descriptions(source)
    function = vars(target)["__init__"] if isinstance(target, type) else target
    return [
        Argument(p.name, known.get(p.name, ""), MISSING if p.default is p.empty else p.default)
        for p in inspect.signature(function).parameters.values()
        if p.kind != p.VAR_KEYWORD and p.name != "self"
    ]


def with_parameter_docs(
    *sources: object, options: Iterable[Argument] = (), defaults: Mapping[str, Any] | None = None
) -> Callable[[Documented], Documented]:
    """Return a decorator that completes the "Parameters" of a docstring from `sources`.

    `options` are what the function accepts as `**keywords`. `defaults` overrides their defaults.
    """

    def complete(target: Documented) -> Documented:
        if target.__doc__ is None:
            return target
        arguments = {argument.name: argument for argument in parameters_of(target, *sources)}
        for option in options:
            default = (defaults or {}).get(option.name, option.default)
            arguments.setdefault(option.name, option._replace(default=default))
        listed = _HEADING + "".join(map(_format_item, arguments.values()))
        before, examples, after = inspect.cleandoc(target.__doc__).partition(_EXAMPLES)
        target.__doc__ = f"{_SECTION.sub('', before).rstrip()}\n\n{listed}\n{examples}{after}"
        return target

    return complete


def _format_item(argument: Argument) -> str:
    default = "" if argument.default is MISSING else f" : default {argument.default!r}"
    return f"{argument.name}{default}\n{textwrap.indent(argument.meaning, INDENT)}\n"
