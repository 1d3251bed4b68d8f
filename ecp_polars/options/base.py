"""Turning a call's keywords into frozen, validated objects of options."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ecp_polars.errors import InputTypeError


@dataclass(frozen=True, kw_only=True)
class Options:
    """The base of every class of options.

    An option is a field with a default, a check in `__post_init__`, and an entry under
    "Attributes" in the docstring, which becomes its help in Python and on the command line.
    Type checkers need it once more, in the `...Keywords` dictionary beside the class.
    """

    @classmethod
    def names(cls) -> tuple[str, ...]:
        """Return the names of the options, inherited ones included."""
        return tuple(field.name for field in fields(cls))

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Build the options. An unknown keyword raises an error that suggests the nearest name."""
        known = cls.names()
        for name in keywords:
            if name not in known:
                close = difflib.get_close_matches(name, known, n=1)
                hint = f"Did you mean {close[0]!r}?" if close else f"It takes {', '.join(known)}."
                raise InputTypeError(f"This method has no option {name!r}. {hint}")
        # NumPy scalars become Python's, whose arithmetic does not overflow.
        return cls(**{k: v.item() if isinstance(v, np.generic) else v for k, v in keywords.items()})

    @classmethod
    def take(cls, keywords: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Build the options from the keywords that name one, and return the other keywords too."""
        matching, others = partition(keywords, cls.names())
        return cls.from_keywords(matching), others


def partition(
    keywords: Mapping[str, Any], names: Collection[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split keywords into those that have one of the `names` and the others, unvalidated."""
    matching = {name: value for name, value in keywords.items() if name in names}
    return matching, {name: value for name, value in keywords.items() if name not in matching}
