"""Recognising and sorting version numbers, in which 1.9 comes before 1.10."""

import polars as pl

from ecp_polars.frames.arguments.names import VERSION_WORDS, unnamed, words_of

DIGITS = 20  # Each number is padded to this width, which holds any 64-bit integer.
_PREFIX = r"(?:[A-Za-z][A-Za-z _/#-]*)?"
_VERSION = rf"^{_PREFIX}\d+(?:(?:\.\d+)+(?:[-+._~A-Za-z][\w.+~-]*)?)?$"
_DOTTED_DATE = r"^\d\d?\.(?:\d\d?\.(?:\d\d|\d{4})|\d{4})$"
_MONTH = r"^(?i)(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W"
_DECIMAL = r"^\d+(?:\.\d+)?$"
_PARTS = r"^[vV]?(?<release>\D*\d+(?:\.\d+)*)(?<suffix>.*)$"
_PRERELEASE = r"^(?i)[-._~]?(?:a|b|c|rc|m|alpha|beta|pre|preview|dev|snapshot|nightly)(?:[^a-z]|$)"


def natural_order(text: pl.Expr) -> pl.Expr:
    """Return text that sorts as versions do: 1.0.dev1, 1.0rc1, 1.0, 1.0.post1, 1.9, 1.10.

    Text that is all in one format, as ISO dates are, keeps its order.
    """
    text = text.cast(pl.String)
    parts = text.str.extract_groups(_PARTS).struct
    suffix = parts.field("suffix")
    # The characters " ", "!" and "#" sort in that order, and before the dot of a longer release.
    if_dev = pl.when(suffix.str.contains(r"^(?i)[-._]?dev")).then(pl.lit(" "))
    stage = if_dev.when(suffix.str.contains(_PRERELEASE)).then(pl.lit("!")).otherwise(pl.lit("#"))
    staged = pl.coalesce(pl.concat_str(parts.field("release"), stage, suffix), text)
    padded = staged.str.replace_all(r"\d+", "0" * DIGITS + "${0}")
    return padded.str.replace_all(rf"0*(\d{{{DIGITS}}})", "${1}")


def natural_ranks(column: pl.Series) -> pl.Series:
    """Return the dense ranks of a column of text, in the order of `natural_order`."""
    text = unnamed(column).cast(pl.String)
    distinct = text.unique().drop_nulls().to_frame("text")
    ranks = distinct.select(natural_order(pl.col("text")).rank("dense")).to_series()
    return text.replace_strict(distinct.to_series(), ranks, return_dtype=pl.UInt32)


def are_versions(column: pl.Series) -> bool:
    """Say whether a column of text holds versions, and neither dates nor decimal numbers."""
    cells = unnamed(column).cast(pl.String).drop_nulls().unique(maintain_order=True)
    if cells.is_empty() or not cells.str.contains(_VERSION).all():
        return False
    prefixes = cells.str.extract(r"^[vV]?(\D*)").unique()
    if len(prefixes) > 1 or prefixes.str.contains(_MONTH).any():
        return False
    has_version_name = bool(words_of(column.name) & VERSION_WORDS)
    if cells.str.contains(_DOTTED_DATE).all():
        # The name is not enough, as "Tag" is German for day. No version is like 01.02 or 1.2.2024.
        return has_version_name and not cells.str.contains(r"\b0\d|\d{4}").any()
    if not are_decimals(cells):
        return True
    numbers, ranks = cells.cast(pl.Float64), natural_ranks(cells)
    if numbers.rank("dense").equals(ranks):
        return False  # They sort the same way as numbers, so they can be taken for numbers.
    if has_version_name or _is_monotonic(ranks):
        return True
    # Decimals of mixed length do not end in a zero, as 1.10 does, and versions are not like 1.05.
    fractions = cells.str.extract(r"\.(\d+)$")
    if fractions.str.contains(r"^0\d").any():
        return False
    return fractions.str.contains(r"\d0$").any() and not _is_monotonic(numbers)


def are_decimals(column: pl.Series) -> bool:
    """Say whether a column of text holds only unsigned decimal numbers, such as 7 and 1.5."""
    return unnamed(column).cast(pl.String).str.contains(_DECIMAL).all()


def _is_monotonic(values: pl.Series) -> bool:
    return values.is_sorted() or values.is_sorted(descending=True)
