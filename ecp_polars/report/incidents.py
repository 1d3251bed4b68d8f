"""A summary of many changes. An incident, a change that several series share, takes one line."""

import re
from collections import defaultdict
from datetime import date, datetime, time
from statistics import median, mode

import polars as pl

from ecp_polars.frames.arguments.filters import key_names
from ecp_polars.report import wording
from ecp_polars.runtime.notices import list_first_few

MIN_INCIDENT_SIZE = 3  # fewer changes are as quickly read one by one
MAX_INCIDENT_NAMES = 3  # the series that an incident's sentence names


def summary(changes: pl.DataFrame, most: int = 20) -> str:
    """Return at most `most` sentences, one a line: the incidents, then the largest lone changes."""
    incidents, lone = _split_incidents(changes)
    lines = [_incident_sentence(members) for members in incidents[:most]]
    lines += _sentences_by_series(wording.largest_first(lone).head(most - len(lines)))
    if (more := len(incidents) + lone.height - most) > 0:
        lines.append(f"and {more:,} more")
    return "\n".join(lines)


def incident_verb(change: wording.ChangeRow) -> str:
    """Say what several series did, if each changed as this one."""
    if change["change_kind"] == "dependence":
        return "changed in correlation"
    return wording.VERBS[change["change_kind"]][change["change_direction"]]


def _split_incidents(changes: pl.DataFrame) -> tuple[list[pl.DataFrame], pl.DataFrame]:
    """Return the changes of each incident, largest incident first, and the changes in none."""
    if "change_incident" not in changes.columns:
        return [], changes
    incident = pl.col("change_incident")
    is_shared = incident.is_not_null() & (pl.len().over(incident) >= MIN_INCIDENT_SIZE)
    incidents = changes.filter(is_shared).partition_by("change_incident")
    return sorted(incidents, key=len, reverse=True), changes.filter(~is_shared)


def _sentences_by_series(changes: pl.DataFrame) -> list[str]:
    """List each series' changes in order of time, so that the last gives its present state."""
    by_series, sentences = defaultdict(list), wording.sentences(changes)
    for index, line in enumerate(wording.lines(changes)):
        by_series[line.series].append((changes["position"][index], sentences[index]))
    return [sentence for listed in by_series.values() for _, sentence in sorted(listed)]


def _incident_sentence(members: pl.DataFrame) -> str:
    keys, first = key_names(members.columns), members.row(0, named=True)
    order_by, largest = members.columns[len(keys) + 1], wording.largest_first(members)
    if keys:
        noun, column = plural_noun(keys), f"{first['change_column']}, "
        names = ["/".join(map(wording.format_value, key)) for key in largest[keys].iter_rows()]
    else:
        noun, column, names = "columns", "", largest["change_column"].to_list()
    verb = incident_verb(first)
    if members["change_undoes"].null_count() == 0:
        verb += " back"
    size = f"{median(members['effect_size']):.1f} SD"
    if first["change_kind"] in ("level", "volume") and len(
        percents := members["percent_change"].drop_nulls()
    ):
        size = f"{median(percents):+,.1f}%"
    when = _commonest_time(members[order_by].to_list(), order_by)
    return wording.printable(
        f"{members.height:,} {noun} {verb} {when} ({column}typically {size}): "
        f"{list_first_few(names, most=MAX_INCIDENT_NAMES)}"
    )


def plural_noun(keys: list[str]) -> str:
    """Return "shops" for the one key shop or shop_id, or "series" if it has no simple plural."""
    word = re.fullmatch(r"([a-z]{3,}?)(?:[_ ](?:id|name|code))?", keys[0].lower())
    if len(keys) > 1 or word is None or word[1].endswith(("s", "x", "ch", "sh")):
        return "series"
    return re.sub(r"(?<![aeiou])y$", "ie", word[1]) + "s"


def _commonest_time(times: list[object], order_by: str) -> str:
    commonest = mode(times)
    is_exact = times.count(commonest) == len(times)
    if not isinstance(commonest, date):
        return f"{'at' if is_exact else 'around'} {order_by} {commonest}"
    day = f"{'on' if is_exact else 'around'} {commonest.day} {commonest:%B} {commonest.year}"
    if not isinstance(commonest, datetime) or (
        commonest.time() == time() and commonest.tzinfo is None
    ):
        return day
    return f"{day} at {commonest:%H:%M:%S} {commonest.tzname() or ''}".rstrip()
