"""The report's plain words, for a reader who knows the data but no statistics."""

from collections import Counter
from datetime import date, datetime, time
from statistics import median, mode

from ecp_polars._kernels import kernels
from ecp_polars.frames.arguments.filters import key_names
from ecp_polars.report import wording
from ecp_polars.report.incidents import MAX_INCIDENT_NAMES, incident_verb, plural_noun
from ecp_polars.report.page.importance import MILLISECONDS_PER_DAY, is_share
from ecp_polars.report.page.items import Extent, Item
from ecp_polars.runtime.notices import list_first_few

KINDS = {
    "level": "Level",
    "trend": "Trend",
    "spread": "Variability",
    "shape": "Shape",
    "dependence": "Correlation",
    "volume": "Volume",
    "nulls": "Missing values",
    "mix": "Mix",
}
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# A length of time is given in the first of these units of which it has at least two.
DAYS_IN = {"year": kernels.DAYS["year"], "month": kernels.DAYS["year"] / 12, "day": 1}
DAYS_IN |= {"hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86_400}
MIN_MONTHS = 4  # a shorter time is given in days
MAX_PERCENT_SHOWN = 900  # a larger rise is easier to read as a factor
SPREAD_DIGITS = 3
NO_BREAK = "\N{NO-BREAK SPACE}"  # keeps a date on one line
UNIT_TOLERANCE = 0.03  # months differ in length
NULL_VERBS = {"up": "had more missing values", "down": "had fewer missing values"}


def sentence(item: Item, extent: Extent) -> str:
    """Say what changed. Levels and shares need no other words than a terminal's."""
    change, phrases = item.change, wording.Phrases(_slopes, bucket_name(extent))
    column, kind, is_up = change["change_column"], change["change_kind"], _is_up(item)
    if change.get("change_measure") is not None or change.get("change_category") is not None:
        return wording.what_changed(change, phrases)
    if kind == "spread":
        text = f"{column} became {'more erratic' if is_up else 'steadier'}"
        if (spreads := wording.sides_of(change, "spread")) is not None:
            before, after = wording.distinct_numbers(*spreads, SPREAD_DIGITS)
            text += f": it typically varies by ±{after}, where it was ±{before}"
    elif kind == "shape":
        text = f"the distribution of {column} changed shape"
    elif kind == "dependence":
        how = "in the same direction" if is_up else "in opposite directions"
        text = f"{column} and {change['change_partner']} move more often {how} than before"
    else:
        return wording.what_changed(change, phrases)
    return text + wording.other_columns_suffix(change)


def bucket_name(extent: Extent) -> str:
    """Return "day" if buckets are a day long, and likewise for the other units of time."""
    days = extent.row_spacing / MILLISECONDS_PER_DAY if extent.kind == "date" else 0
    lengths = DAYS_IN | {"week": 7}
    return next((u for u, n in lengths.items() if abs(days / n - 1) < UNIT_TOLERANCE), "bucket")


def _slopes(before: float, after: float, unit: str) -> str:
    """Write the slopes on the two sides of a bend, after its verb."""
    sizes = wording.distinct_numbers(abs(before), abs(after), wording.SLOPE_DIGITS)
    old, new = (
        f"{'rising' if slope > 0 else 'falling'} by {size} {unit}" if slope else "flat"
        for slope, size in zip((before, after), sizes, strict=True)
    )
    return f", from {old} to {new}"


def badge(item: Item) -> str:
    """Give a change's size in a few characters, or else its kind."""
    change, percent = item.change, item.change["percent_change"]
    levels = wording.sides_of(change, "level")
    if item.kind in ("level", "mix") and is_share(change) and levels:
        return f"{wording.format_number(100 * abs(levels[1] - levels[0]), 2)} pts"
    if item.kind == "level" and percent is not None:
        return _percent(percent)
    return KINDS[change["change_kind"]].lower()


def course(item: Item, extent: Extent, row_noun: str) -> str:
    """Say what became of a change."""
    if item.undoes is not None:
        return f"Undoes the change {on_or_at(item.undoes)} {dated(item.undoes)}"
    if (undone := item.change.get("change_undoes_at")) is not None:
        return f"Undoes the change {on_or_at(item)} {when([undone])}"
    after = _after(item.until - item.time, item.rows_until, extent, row_noun)
    if item.has_faded:
        return f"Mostly over{after}"
    if (end := item.undone_by) is not None:
        rows = None if end.row is None or item.row is None else end.row - item.row
        return "Undone" + _after(end.time - item.time, rows, extent, row_noun)
    if not item.is_latest:
        return f"Changed again{after}"
    return "No later change is listed" if item.row is None else f"Still holds{after}"


def incident_sentence(members: list[Item], extent: Extent) -> str:
    """Say what the changes of an incident have in common."""
    keys = key_names(members[0].change)

    def category(item: Item) -> tuple[str, ...]:
        return item.series if keys else "", item.change["change_kind"], str(_is_up(item))

    commonest = Counter(map(category, members)).most_common(1)[0][0]
    alike = [item for item in members if category(item) == commonest]
    series = len({(item.group, item.series) for item in alike})
    if 2 * len(alike) <= len(members) or series == 1:
        chief = f"{in_series(members[0])} {sentence(members[0], extent)}".lstrip()
        return f"{len(members):,} changes happened together: above all, {chief}"
    noun, first = plural_noun(keys) if keys else "columns", alike[0]
    is_nulls = first.change["change_kind"] == "nulls"
    verb = NULL_VERBS[first.change["change_direction"]] if is_nulls else incident_verb(first.change)
    text = f"{series:,} {noun} {verb}"
    percents = [each.change["percent_change"] for each in alike if not is_share(each.change)]
    details = [first.change["change_column"]] if keys else []
    if first.kind == "level" and (known := [p for p in percents if p is not None]):
        details.append(f"typically by {_percent(median(known))}")
    text += f" ({', '.join(details)})" if details else ""
    others = len(members) - len(alike)
    return text + (f", along with {wording.count(others, 'other change')}" if others else "")


def in_series(item: Item) -> str:
    """Write "in login," before a sentence, unless the table has only one group."""
    keys = key_names(item.change)
    if len(keys) == 1 and not isinstance(item.change[keys[0]], str):
        return f"in {keys[0]} {item.line.series},"
    return f"in {item.line.series}," if keys else ""


def incident_names(members: list[Item]) -> str:
    """Name the first few series of an incident."""
    names = dict.fromkeys(item.line.series or item.series for item in members)
    return list_first_few(
        list(names), "; " if len(members[0].group) > 1 else ", ", MAX_INCIDENT_NAMES
    )


def central(members: list[Item]) -> Item:
    """Return a change that lies at an incident's commonest time."""
    commonest = mode(item.time for item in members)
    return next(item for item in members if item.time == commonest)


def when(moment: list[object]) -> str:
    """Write the `order_by` values of a row, with a date as in "3 Mar 2025"."""
    if len(moment) > 1 or not isinstance(value := moment[0], date):
        return ", ".join(map(wording.format_value, moment))
    day = NO_BREAK.join([str(value.day), MONTHS[value.month - 1], str(value.year)])
    if not isinstance(value, datetime) or value.time() == time():
        return day
    clock = value.time().isoformat("auto" if value.second or value.microsecond else "minutes")
    return f"{day},{NO_BREAK}{clock} {value.tzname() or ''}".rstrip()


def dated(item: Item) -> str:
    """Write a change's time. One that is no date has its name, as in "build 412"."""
    if on_or_at(item) == "on":
        return when(item.moments[0])
    named = zip(wording.time_names(item.change), item.moments[0], strict=True)
    return ", ".join(f"{name} {when([value])}" for name, value in named)


def on_or_at(item: Item) -> str:
    """Return the preposition for a change's time."""
    moment = item.moments[0]
    return "on" if len(moment) == 1 and isinstance(moment[0], date) else "at"


def _after(length: float, rows: int | None, extent: Extent, row_noun: str) -> str:
    """Write " after 3 days", or count the rows if they have no dates."""
    if extent.kind != "date" or not length > 0:
        return "" if rows is None else f" after {wording.count(rows, row_noun)}"
    days = length / MILLISECONDS_PER_DAY
    least = {"month": MIN_MONTHS}
    unit = next((u for u, size in DAYS_IN.items() if days >= least.get(u, 2) * size), "second")
    return f" after {wording.count(max(round(days / DAYS_IN[unit]), 1), unit)}"


def _percent(percent: float) -> str:
    if percent > MAX_PERCENT_SHOWN:
        return f"{wording.format_number(1 + percent / 100, 2)} times"
    digits = 2 if abs(percent) < 99 or abs(percent) == 100 else 3
    return f"{wording.format_number(abs(percent), digits)}%"


def _is_up(item: Item) -> bool:
    return bool(item.change["change_direction"] == "up")
