"""A summary of many changes, in which those that happened together take one line."""

import re
from collections import defaultdict
from datetime import date, datetime, time
from statistics import median, mode

import polars as pl

from ecp_polars.report import wording
from ecp_polars.runtime.notices import some_of

FEWEST_TOGETHER = 3  # fewer changes are as quickly read one by one
MOST_NAMED = 3  # of an incident's series


def summary(changes: pl.DataFrame, most: int = 20) -> str:
    """Return at most so many sentences, one a line: the incidents, then the largest others."""
    incidents, alone = _divided(changes)
    lines = [_sentence(members) for members in incidents[:most]]
    lines += _series_by_series(wording.largest_first(alone).head(most - len(lines)))
    if (more := len(incidents) + alone.height - most) > 0:
        lines.append(f"and {more:,} more")
    return "\n".join(lines)


def incident_lines(changes: pl.DataFrame, most: int = 20) -> list[str]:
    """Return a sentence for each of the largest incidents."""
    return [_sentence(members) for members in _divided(changes)[0][:most]]


def _divided(changes: pl.DataFrame) -> tuple[list[pl.DataFrame], pl.DataFrame]:
    """Return the members of each incident, the largest first, and the changes that are in none."""
    if "change_incident" not in changes.columns:
        return [], changes
    incident = pl.col("change_incident")
    together = incident.is_not_null() & (pl.len().over(incident) >= FEWEST_TOGETHER)
    incidents = changes.filter(together).partition_by("change_incident")
    return sorted(incidents, key=len, reverse=True), changes.filter(~together)


def _series_by_series(changes: pl.DataFrame) -> list[str]:
    """Tell a series' changes together and in order, so that the last says how it stands."""
    series = defaultdict(list)
    facts = zip(
        wording.lines(changes), changes["position"], wording.sentences(changes), strict=True
    )
    for line, position, sentence in facts:
        series[line.series].append((position, sentence))
    return [sentence for own in series.values() for _, sentence in sorted(own)]


def _sentence(members: pl.DataFrame) -> str:
    names, first = members.columns, members.row(0, named=True)
    keys, order_by = names[: names.index("position")], names[names.index("position") + 1]
    largest = wording.largest_first(members)
    if keys:
        who, what = _plural(keys), f"{first['change_column']}, "
        named = ["/".join(map(wording.text, key)) for key in largest[keys].iter_rows()]
    else:
        who, what, named = "columns", "", largest["change_column"].to_list()
    verb = wording.VERBS[first["change_kind"]][first["change_direction"]]
    if first["change_kind"] == "dependence":
        verb = "changed in correlation"
    if members["change_undoes"].null_count() == 0:
        verb += " back"
    size = f"{median(members['effect_size']):.1f} SD"
    if first["change_kind"] == "level" and len(percents := members["percent_change"].drop_nulls()):
        size = f"{median(percents):+,.1f}%"
    when = _when(members[order_by].to_list(), order_by)
    return wording.printable(
        f"{members.height:,} {who} {verb} {when} ({what}typically {size}): "
        f"{some_of(named, most=MOST_NAMED)}"
    )


def _plural(keys: list[str]) -> str:
    """Call the series after their key, if that is a plain word: shop and shop_id give shops."""
    word = re.fullmatch(r"([a-z]{3,}?)(?:[_ ](?:id|name|code))?", keys[0].lower())
    if len(keys) > 1 or word is None or word[1].endswith(("s", "x", "ch", "sh")):
        return "series"
    return re.sub(r"(?<![aeiou])y$", "ie", word[1]) + "s"


def _when(times: list[object], order_by: str) -> str:
    usual = mode(times)
    is_exact = times.count(usual) == len(times)
    if not isinstance(usual, date):
        return f"{'at' if is_exact else 'around'} {order_by} {usual}"
    day = f"{'on' if is_exact else 'around'} {usual.day} {usual:%B} {usual.year}"
    if not isinstance(usual, datetime) or (usual.time() == time() and usual.tzinfo is None):
        return day
    return f"{day} at {usual:%H:%M:%S} {usual.tzname() or ''}".rstrip()
