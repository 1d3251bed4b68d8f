"""Amounts: numbers with units or bounds, and durations."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import polars as pl

from ecp_polars.errors import warn
from ecp_polars.frames.arguments.durations import SECONDS_A_DAY

Reader: TypeAlias = Callable[[pl.Series], pl.Series]  # of plain numbers, null where there is none


def _spelt(factors: dict[str, float]) -> dict[str, float]:
    return {name: float(factor) for names, factor in factors.items() for name in names.split()}


SECONDS = _spelt(
    {
        "ns nsec nanosecond nanoseconds": 1e-9,
        "us μs usec microsecond microseconds": 1e-6,
        "ms msec millisecond milliseconds": 1e-3,
        "s sec secs second seconds": 1,
        "m min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": SECONDS_A_DAY,
        "w week weeks": 7 * SECONDS_A_DAY,
    }
)
BYTES = _spelt({"B byte bytes": 1, "kB KB kb": 1e3, "MB mb": 1e6, "GB gb": 1e9, "TB": 1e12})
BYTES |= _spelt({f"{letter}iB {letter}i": 1024**n for n, letter in enumerate("KMGT", 1)})
COUNTS = _spelt({"k K": 1e3, "M Mil mn": 1e6, "B G Bil bn": 1e9, "T Tri": 1e12}) | {"": 1.0}
PREFIXES = _spelt({"n": 1e-9, "u μ": 1e-6, "m": 1e-3, "k K": 1e3, "M": 1e6, "G": 1e9}) | {"": 1.0}
PREFIXED = ["W", "Wh", "V", "A", "Hz", "Pa", "J", "g", "m", "l", "L"]
PREFIXED += ["b", "bit", "bps", "ops", "req"]
_SCALES = [BYTES, *({p + base: worth for p, worth in PREFIXES.items()} for base in PREFIXED)]
# Units that convert into one another, with what each is worth.
FAMILIES = [SECONDS, COUNTS, *_SCALES, *({f"{u}/s": w for u, w in own.items()} for own in _SCALES)]
KNOWN_UNITS = {unit for family in FAMILIES if family is not COUNTS for unit in family}
KNOWN_UNITS |= {"C", "F", "K", "hPa", "bar", "mbar", "psi", "ppm", "rpm", "cm", "mph", "EUR", "USD"}
ENDINGS = {"am", "pm", "st", "nd", "rd", "th"}  # which are no units
EXACT_DIGITS = 14
COMMON_SHARE = 0.1  # of the cells: a rarer unit is not the column's

_NUMBER = r"[-+\u2212]?(?:\d[\d.,']*|\.\d+)(?:[eE][-+]?\d+)?"
_AMOUNT = rf"^(?<bound>[<>≤≥]=?|[~≈])?\s*(?<number>{_NUMBER}|.*\d)\s*(?<unit>(?:[\p{{L}}°].*)?)$"
_TERM = r"(\d+(?:[.,]\d+)?)\s*(\p{L}+)"
_CLOCK = r"(?:(?<hours>\d+):)?(?<minutes>\d+):(?<seconds>[0-5]\d(?:[.,]\d+)?)"
# As people, Python, pandas and .NET write them.
_DURATION = rf"^(?<sign>-)?(?:(?<days>\d+)(?:\.|\s*d(?:ays?)?,?\s*))??{_CLOCK}$"
_TERMS = rf"^(?:PT?)?(?:{_TERM}[\s,]*){{2,}}$|^PT?{_TERM}$"


class Amounts(NamedTuple):
    """A column in one unit. A cell that does not fit the others is null."""

    values: pl.Series
    unit: str | None  # to which some were converted


def amounts(cells: pl.Series, numbers: Reader, *, any_unit: bool = False) -> Amounts:
    """Read a column in the smallest of its common units, or its durations in seconds.

    Without `any_unit`, an unknown one must stand apart from its number, since 5xx is a name.
    """
    distinct = cells.drop_nulls().unique(maintain_order=True)
    text = distinct.str.normalize("NFKC")
    spans = _on_a_clock(text).fill_null(_in_terms(text))
    parts = text.str.extract_groups(_AMOUNT).struct.unnest()
    units = parts["unit"].set(spans.is_not_null(), None).str.replace(r"^([kKMG]) (\S)", "$1$2")
    every = cells.replace_strict(distinct, units).alias("unit").drop_nulls()
    counts = dict(every.value_counts().rows())
    if spans.count():
        family, unit = SECONDS, "s"
    else:
        is_apart = any_unit or text.str.contains(r"\d\s+\D|\d°|\d[.,]\d+\D").any()
        family = _family(counts, is_apart=is_apart)
        common = [u for u in family if counts.get(u, 0) >= COMMON_SHARE * sum(counts.values())]
        unit = "" if "" in family else min(common or family, key=family.__getitem__)
    plain = numbers(parts["number"].set(units.is_null(), None).alias(cells.name)).cast(pl.Float64)
    worth = units.replace_strict(family, default=None, return_dtype=pl.Float64)
    # Rounding undoes that of the product, which makes 1.1 s a little more than 1100 ms.
    scaled = (plain * worth / family[unit]).round_sig_figs(EXACT_DIGITS)
    scaled = plain.zip_with((worth == family[unit]).fill_null(False), scaled)
    zeros = plain.set((plain != 0).fill_null(True), None)  # which need no unit
    values = spans.fill_null(scaled).fill_null(zeros)
    is_below = (parts["bound"].str.contains("[<≤]") & (values > 0)).fill_null(False)
    values = (values / 2).zip_with(is_below, values)
    is_mixed = any(family.get(own, family[unit]) != family[unit] for own in counts)
    read = cells.replace_strict(distinct, values, default=None, return_dtype=pl.Float64)
    return Amounts(read, unit if is_mixed and unit else None)


def tell_of_conversions(cells: pl.Series, read: Amounts) -> None:
    """Say which unit a column of several is in, and what became of such cells as <1."""
    if read.unit:
        warn(f"Column {cells.name!r} has several units, and was read in {read.unit}.")
    bounded = cells.str.contains("^[<>≤≥]").arg_true()
    if len(bounded):
        warn(
            f"In column {cells.name!r}, {len(bounded):,} cells only give a bound. Such a cell as "
            f"{cells[bounded[0]]!r} was read as {read.values[bounded[0]]:g}."
        )


def _family(counts: dict[str, int], *, is_apart: bool) -> dict[str, float]:
    """Return the units that most cells are in."""
    usual = max(sorted(counts), key=counts.__getitem__, default="")
    may_be_a_unit = is_apart and len(usual.split()) == 1 and usual.lower() not in ENDINGS
    # Alone, K may be kelvins and B bytes.
    own = [{usual: 1.0}] if usual in KNOWN_UNITS or may_be_a_unit or not usual else []
    return max([*own, *FAMILIES], key=lambda family: sum(counts.get(unit, 0) for unit in family))


def _on_a_clock(text: pl.Series) -> pl.Series:
    """Read such as 0:09:49 and 1 day, 2:00:00. With one colon, the last part is seconds."""
    parts = text.str.extract_groups(_DURATION).struct.unnest()
    days, hours, minutes, seconds = (
        pl.col(name).str.replace(",", ".").cast(pl.Float64, strict=False)
        for name in ("days", "hours", "minutes", "seconds")
    )
    total = SECONDS_A_DAY * days.fill_null(0) + 3600 * hours.fill_null(0) + 60 * minutes + seconds
    return parts.select(pl.when(pl.col("sign") == "-").then(-total).otherwise(total)).to_series()


def _in_terms(text: pl.Series) -> pl.Series:
    """Read such as 1h 30m and PT1M30S."""
    term = pl.element().str.replace(",", ".")
    unit = term.str.extract(_TERM, 2).str.to_lowercase().str.replace(r"^dt$", "d")
    factor = unit.replace_strict(SECONDS, default=None, return_dtype=pl.Float64)
    terms = text.set(~text.str.contains(_TERMS), None).str.extract_all(_TERM)
    seconds = terms.list.eval(term.str.extract(_TERM, 1).cast(pl.Float64, strict=False) * factor)
    is_whole = seconds.list.drop_nulls().list.len() == seconds.list.len()
    return seconds.list.sum().set(~is_whole.fill_null(False), None)
