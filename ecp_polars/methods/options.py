"""Every option of the methods: its default, its meaning and its check.

The functions that users call take these as keywords, typed by the `...Keywords` dictionaries,
and pass one frozen object down.
"""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from datetime import timedelta
from numbers import Integral, Real
from typing import Any, Literal, Self, TypeAlias, TypedDict, get_args

import numpy as np

from ecp_polars.errors import InputError, InputTypeError
from ecp_polars.methods.arrays import Integers

Method: TypeAlias = Literal["divisive", "agglo"]
Missing: TypeAlias = Literal["skip", "raise", "interpolate"]
Scale: TypeAlias = Literal["robust", "standard"]
SearchName: TypeAlias = Literal["auto", "exact", "fast"]
Rule: TypeAlias = Literal["auto", "published", "tested"]
PenaltyName: TypeAlias = Literal["none", "count", "mean_length"]
Penalty: TypeAlias = PenaltyName | Callable[[Integers], float]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that both methods take.

    Attributes
    ----------
    alpha
        The exponent of the distance, in (0, 2]. Below 2 any change of distribution can be
        found; at 2, only changes of mean.
    min_size
        The fewest rows in a segment that a test makes.
    sig_level
        The chance, at each test, of accepting a change that is not there.
    permutations
        The most replicates that one test runs.
    eps
        A test also stops at Gandy's sequential boundaries, with at most this chance of another
        decision than the exact p-value would give.
    half
        The replicate by which half of `eps` is spent.
    seed
        Selects the permutations.
    missing
        What to do with a row that holds a null or NaN: "skip" leaves it out of the statistic,
        "interpolate" fills it from its neighbours, and "raise" refuses it.
    dependence
        For autocorrelated rows: tests shuffle blocks of this many rows. With "auto", the length
        is estimated at each test.
    season
        The period of a repeating pattern that is no change: a number of rows or, on a frame
        ordered by time, a duration such as "1w".
    scale
        Weigh the columns alike, dividing each by its median absolute deviation ("robust") or
        its standard deviation ("standard").
    search
        "exact" tries every split, in quadratic time, and "fast" a grid, in near-linear time.
        "auto" is exact up to 20,000 rows, and always for published E-Agglo.
    threads
        The most threads to use. By default, one for each core that the process may run on.
    progress
        Whether a long run reports on standard error. By default it does on a terminal and in
        a notebook.
    """

    alpha: float = 1.0
    min_size: int = 30
    sig_level: float = 0.05
    permutations: int = 199
    eps: float | None = None
    half: int = 1000
    seed: int = 0
    missing: Missing = "skip"
    dependence: int | Literal["auto"] | None = None
    season: int | str | timedelta | None = None
    scale: Scale | None = None
    search: SearchName = "auto"
    threads: int | None = None
    progress: bool | None = None

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Build the options, naming the likely intent of a keyword that is not one."""
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                close = difflib.get_close_matches(name, known, n=1)
                hint = f"Did you mean {close[0]!r}?" if close else f"It takes {', '.join(known)}."
                raise InputTypeError(f"This method has no option {name!r}. {hint}")
        # NumPy scalars become Python's, whose arithmetic does not overflow.
        return cls(**{k: v.item() if isinstance(v, np.generic) else v for k, v in keywords.items()})

    @property
    def tests(self) -> bool:
        """Whether the analysis runs permutation tests."""
        return True

    def __post_init__(self) -> None:
        check_real("alpha", self.alpha, 0, 2, inclusive=True)
        check_integer("min_size", self.min_size, 2)
        check_real("sig_level", self.sig_level, 0, 1)
        check_integer("permutations", self.permutations, 1 if self.tests else 0)
        if self.eps is not None:
            check_real("eps", self.eps, 0, 0.5)
        check_integer("half", self.half, 1)
        check_integer("seed", self.seed, 0, 2**64 - 1)
        check_choice("missing", self.missing, get_args(Missing))
        if isinstance(self.dependence, str):
            check_choice("dependence", self.dependence, ("auto",), "a block length")
        elif self.dependence is not None:
            check_integer("dependence", self.dependence, 1, 2**31 - 1)
        if not isinstance(self.season, str | timedelta | None):
            check_integer("season", self.season, 2)
        check_choice("scale", self.scale, (None, *get_args(Scale)))
        check_choice("search", self.search, get_args(SearchName))
        if self.threads is not None:
            check_integer("threads", self.threads, 1)
        check_choice("progress", self.progress, (None, True, False))
        if self.tests and 1 / (self.permutations + 1) > self.sig_level:
            raise InputError(
                f"With permutations={self.permutations} the smallest p-value is "
                f"{1 / (self.permutations + 1):.3g}, so no change could reach "
                f"sig_level={self.sig_level}. "
                f"Pass permutations={int(np.ceil(1 / self.sig_level)) - 1} or more."
            )


@dataclass(frozen=True, kw_only=True)
class DivisiveOptions(Options):
    """E-Divisive's options: those of `Options`, and one more.

    Attributes
    ----------
    k
        Take this many splits, or as many as fit, and run no test.
    """

    k: int | None = None

    @property
    def tests(self) -> bool:
        return self.k is None

    def __post_init__(self) -> None:
        if self.k is not None:
            check_integer("k", self.k, 0)
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class AggloOptions(Options):
    """E-Agglo's options: those of `Options`, and these.

    Attributes
    ----------
    member
        The initial blocks, as one label a row in contiguous runs. On a frame, a column.
    block_size
        The initial blocks, as a number of rows. The last may be shorter.
    penalty
        Added to each fit: "none", "count" (minus the number of boundaries), "mean_length"
        (their mean gap), or a function of the boundaries, which are the sorted starts of the
        clusters and then the length of the series.
    cyclic
        Whether the last block is a neighbour of the first, as in the published procedure.
    rule
        "published" keeps the segmentation that fits best. "tested" keeps only the boundaries
        that pass a test, refined to the row. "auto" is "published" if `member`, `block_size` or
        `penalty` is given, and else "tested".
    """

    member: Any = None
    block_size: int | None = None
    penalty: Penalty | None = None
    cyclic: bool = True
    rule: Rule = "auto"

    @property
    def tests(self) -> bool:
        unaided = self.member is None and self.block_size is None and self.penalty is None
        return self.rule == "tested" or (self.rule == "auto" and unaided)

    def __post_init__(self) -> None:
        if self.block_size is not None:
            check_integer("block_size", self.block_size, 1)
            if self.member is not None:
                raise InputError("member and block_size both set the initial blocks. Pass one.")
        if not callable(self.penalty):
            check_choice("penalty", self.penalty, (None, *get_args(PenaltyName)), "a function")
        check_choice("cyclic", self.cyclic, (True, False))
        check_choice("rule", self.rule, get_args(Rule))
        super().__post_init__()


class _Keywords(TypedDict, total=False):
    alpha: float
    min_size: int
    sig_level: float
    permutations: int
    eps: float | None
    half: int
    seed: int
    missing: Missing
    dependence: int | Literal["auto"] | None
    season: int | str | timedelta | None
    scale: Scale | None
    search: SearchName
    threads: int | None
    progress: bool | None


class DivisiveKeywords(_Keywords, total=False):
    """The fields of `DivisiveOptions`."""

    k: int | None


class AggloKeywords(_Keywords, total=False):
    """The fields of `AggloOptions`."""

    member: Any
    block_size: int | None
    penalty: Penalty | None
    cyclic: bool
    rule: Rule


class MethodKeywords(DivisiveKeywords, AggloKeywords, total=False):
    """The options of whichever method a `method` argument names."""


MethodOptions: TypeAlias = DivisiveOptions | AggloOptions


def options_for(method: Method, keywords: Mapping[str, Any]) -> MethodOptions:
    """Build the options of the named method."""
    check_choice("method", method, get_args(Method))
    return (DivisiveOptions if method == "divisive" else AggloOptions).from_keywords(keywords)


def check_integer(name: str, value: Any, low: int, high: int = 2**62) -> None:
    """Require an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputTypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < low:
        raise InputError(f"{name} must be at least {low}, not {value}.")
    if int(value) > high:
        raise InputError(f"{name} must be at most {high}, not {value}.")


def check_real(name: str, value: Any, low: float, high: float, *, inclusive: bool = False) -> None:
    """Require a number above `low`, and below `high` or, if `inclusive`, equal to it."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(f"{name} must be a number, not {value!r}.")
    if not (low < float(value) < high or (inclusive and value == high)):
        bound = "at most" if inclusive else "below"
        raise InputError(f"{name} must be above {low} and {bound} {high}, not {value}.")


def check_choice(name: str, value: Any, choices: tuple[Any, ...], other: str = "") -> None:
    """Require one of `choices`. `other` describes what else the caller accepts."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(map(repr, choices)) + (f", or {other}" if other else "")
        raise InputError(f"{name} must be one of {listed}; got {value!r}.")
