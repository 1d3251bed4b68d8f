"""Amounts: numbers with a unit or a bound, such as 850 ms and <1, and durations."""

from collections.abc import Callable

import polars as pl

from ecp_polars.errors import warn
from ecp_polars.frames.arguments.durations import SECONDS_PER_DAY


def _by_alias(factors: dict[str, float]) -> dict[str, float]:
    return {name: float(factor) for names, factor in factors.items() for name in names.split()}


SECONDS = _by_alias(
    {
        "ns nsec nanosecond nanoseconds": 1e-9,
        "us μs usec microsecond microseconds": 1e-6,
        "ms msec millisecond milliseconds": 1e-3,
        "s sec secs second seconds": 1,
        "m min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": SECONDS_PER_DAY,
        "w week weeks": 7 * SECONDS_PER_DAY,
    }
)
BYTES = _by_alias({"B byte bytes": 1, "kB KB kb": 1e3, "MB mb": 1e6, "GB gb": 1e9, "TB": 1e12})
BYTES |= _by_alias({f"{letter}iB {letter}i": 1024**n for n, letter in enumerate("KMGT", 1)})
COUNTS = _by_alias({"k K": 1e3, "M Mil mn": 1e6, "B G Bil bn": 1e9, "T Tri": 1e12}) | {"": 1.0}
PREFIXES = _by_alias({"n": 1e-9, "u μ": 1e-6, "m": 1e-3, "k K": 1e3, "M": 1e6, "G": 1e9})
PREFIXES[""] = 1.0
PREFIXED = ["W", "Wh", "V", "A", "Hz", "Pa", "J", "g", "m", "l", "L"]
PREFIXED += ["b", "bit", "bps", "ops", "req"]
_SCALES = [BYTES, *({p + base: factor for p, factor in PREFIXES.items()} for base in PREFIXED)]
# A family maps units that can be converted into one another to their factors.
FAMILIES = [SECONDS, COUNTS, *_SCALES, *({f"{u}/s": f for u, f in s.items()} for s in _SCALES)]
KNOWN_UNITS = {unit for family in FAMILIES if family is not COUNTS for unit in family}
KNOWN_UNITS |= {"C", "F", "K", "hPa", "bar", "mbar", "psi", "ppm", "rpm", "cm", "mph", "EUR", "USD"}
NOT_UNITS = {"am", "pm", "st", "nd", "rd", "th"}
SIGNIFICANT_DIGITS = 14  # without rounding to these, 1.1 s would be a little more than 1100 ms
COMMON_SHARE = 0.1  # a column is converted only to a unit that this share of its cells use

_NUMBER = r"[-+\u2212]?(?:\d[\d.,']*|\.\d+)(?:[eE][-+]?\d+)?"
_AMOUNT = rf"^(?<bound>[<>≤≥]=?|[~≈])?\s*(?<number>{_NUMBER}|.*\d)\s*(?<unit>(?:[\p{{L}}°].*)?)$"
_TERM = r"(\d+(?:[.,]\d+)?)\s*(\p{L}+)"
_CLOCK = r"(?:(?<hours>\d+):)?(?<minutes>\d+):(?<seconds>[0-5]\d(?:[.,]\d+)?)"
# Durations as people, Python, pandas and .NET write them.
_DURATION = rf"^(?<sign>-)?(?:(?<days>\d+)(?:\.|\s*d(?:ays?)?,?\s*))??{_CLOCK}$"
_TERMS = rf"^(?:PT?)?(?:{_TERM}[\s,]*){{2,}}$|^PT?{_TERM}$"


def parse_amounts(
    cells: pl.Series, parse_numbers: Callable[[pl.Series], pl.Series], *, any_unit: bool = False
) -> tuple[pl.Series, str | None]:
    """Convert a column to the smallest of its common units, or its durations to seconds.

    Return the values, with null for an incompatible cell, and their unit if any were converted.
    Without `any_unit`, an unknown unit must not touch an integer, since 5xx is a name.
    """
    distinct = cells.drop_nulls().unique(maintain_order=True)
    text = distinct.str.normalize("NFKC")
    durations = _parse_colon_durations(text).fill_null(_parse_term_durations(text))
    parts = text.str.extract_groups(_AMOUNT).struct.unnest()
    units = parts["unit"].set(durations.is_not_null(), None).str.replace(r"^([kKMG]) (\S)", "$1$2")
    row_units = cells.replace_strict(distinct, units).alias("unit").drop_nulls()
    counts = dict(row_units.value_counts().rows())
    if durations.count():
        family, unit = SECONDS, "s"
    else:
        any_unit = any_unit or text.str.contains(r"\d\s+\D|\d°|\d[.,]\d+\D").any()
        family = _commonest_family(counts, any_unit=any_unit)
        common = [u for u in family if counts.get(u, 0) >= COMMON_SHARE * sum(counts.values())]
        unit = "" if "" in family else min(common or family, key=family.__getitem__)
    numbers = parse_numbers(parts["number"].set(units.is_null(), None).alias(cells.name))
    numbers = numbers.cast(pl.Float64)
    factors = units.replace_strict(family, default=None, return_dtype=pl.Float64)
    scaled = (numbers * factors / family[unit]).round_sig_figs(SIGNIFICANT_DIGITS)
    scaled = numbers.zip_with((factors == family[unit]).fill_null(False), scaled)
    zeros = numbers.set((numbers != 0).fill_null(True), None)  # a zero needs no unit
    values = durations.fill_null(scaled).fill_null(zeros)
    is_upper_bound = (parts["bound"].str.contains("[<≤]") & (values > 0)).fill_null(False)
    values = (values / 2).zip_with(is_upper_bound, values)
    is_mixed = any(family.get(other, family[unit]) != family[unit] for other in counts)
    values = cells.replace_strict(distinct, values, default=None, return_dtype=pl.Float64)
    return values, unit if is_mixed else None


def warn_of_conversions(cells: pl.Series, values: pl.Series, unit: str | None) -> None:
    """Warn that `parse_amounts` converted mixed units, or gave a value to a bound such as <1."""
    if unit:
        warn(f"Column {cells.name!r} has several units, and was read in {unit}.")
    if len(bounds := cells.str.contains("^[<>≤≥]").arg_true()):
        warn(
            f"In column {cells.name!r}, {len(bounds):,} cells only give a bound. Such a cell as "
            f"{cells[bounds[0]]!r} was read as {values[bounds[0]]:g}."
        )


def _commonest_family(counts: dict[str, int], *, any_unit: bool) -> dict[str, float]:
    """Return the family that covers the most cells. `counts` has the cells in each unit."""
    mode = max(sorted(counts), key=counts.__getitem__, default="")
    may_be_unit = any_unit and len(mode.split()) == 1 and mode.lower() not in NOT_UNITS
    # A unit that all cells share wins a tie and is not scaled: K may be kelvins, and B bytes.
    alone = [{mode: 1.0}] if mode in KNOWN_UNITS or may_be_unit or not mode else []
    return max([*alone, *FAMILIES], key=lambda family: sum(counts.get(unit, 0) for unit in family))


def _parse_colon_durations(text: pl.Series) -> pl.Series:
    """Return the seconds in 0:09:49 or 1 day, 2:00:00. With one colon, 9:49 is minutes:seconds."""
    parts = text.str.extract_groups(_DURATION).struct.unnest()
    days, hours, minutes, seconds = (
        pl.col(name).str.replace(",", ".").cast(pl.Float64, strict=False)
        for name in ("days", "hours", "minutes", "seconds")
    )
    total = SECONDS_PER_DAY * days.fill_null(0) + 3600 * hours.fill_null(0) + 60 * minutes + seconds
    return parts.select(pl.when(pl.col("sign") == "-").then(-total).otherwise(total)).to_series()


def _parse_term_durations(text: pl.Series) -> pl.Series:
    """Return the seconds in a sum of terms, such as 1h 30m or PT1M30S."""
    term = pl.element().str.replace(",", ".")
    unit = term.str.extract(_TERM, 2).str.to_lowercase().str.replace(r"^dt$", "d")
    factor = unit.replace_strict(SECONDS, default=None, return_dtype=pl.Float64)
    terms = text.set(~text.str.contains(_TERMS), None).str.extract_all(_TERM)
    seconds = terms.list.eval(term.str.extract(_TERM, 1).cast(pl.Float64, strict=False) * factor)
    all_known = seconds.list.drop_nulls().list.len() == seconds.list.len()
    return seconds.list.sum().set(~all_known.fill_null(False), None)
