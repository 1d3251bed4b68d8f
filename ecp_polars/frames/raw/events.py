"""Merging the detections of one series into events.

One event usually shows in several measures: if a category grows, then the others shrink.
"""

from typing import NamedTuple

from ecp_polars.frames.raw.measures import Statistic
from ecp_polars.frames.raw.pooling import is_backed_by_rows
from ecp_polars.frames.raw.search import STEP, Detection
from ecp_polars.frames.results.mix import arcsine_move

WINDOW = 28  # buckets on each side: whole weeks of days, and too few for a trend to matter much
ECHO_LEVEL = 0.05  # the significance that a slice's change must keep between the events beside it


class Event(NamedTuple):
    """One change of a series."""

    anchor: Detection  # the most precise one, which dates it
    detections: list[Detection]  # those that agree with it, from the one that tells it best
    start: int  # the buckets of the events before and after it, or the ends of the series
    end: int

    @property
    def sides(self) -> tuple[slice, slice]:
        """The buckets just before it, and those just after."""
        cut = self.anchor.position
        return slice(max(self.start, cut - WINDOW), cut), slice(cut, min(self.end, cut + WINDOW))


def events_of(detections: list[Detection], count: int, gap: int) -> list[Event]:
    """Return the events among `count` buckets, in order. Any two are at least `gap` apart."""
    groups = list[list[Detection]]()
    for detection in sorted(detections, key=_by_precision):
        distances = [abs(group[0].position - detection.position) for group in groups]
        nearest = groups[distances.index(min(distances))] if groups else None
        if nearest is not None and _belongs(detection, nearest, gap):
            nearest.append(detection)
        else:
            groups.append([detection])
    groups.sort(key=lambda group: group[0].position)
    edges = [0, *(group[0].position for group in groups), count]
    groups = [g for k, g in enumerate(groups) if not _is_an_echo(g, edges[k], edges[k + 2])]
    edges = [0, *(group[0].position for group in groups), count]
    events = []
    for index, group in enumerate(groups):
        agreeing = [each for each in group if each.allows(group[0].position, slack=2 * gap)]
        events.append(
            Event(group[0], sorted(agreeing, key=_by_interest), *edges[index : index + 3 : 2])
        )
    return events


def _belongs(detection: Detection, group: list[Detection], gap: int) -> bool:
    distance = abs(group[0].position - detection.position)
    if any(other.measured is detection.measured for other in group):
        return distance < gap  # one measure has two changes here, such as the ends of an outage
    # The interval is widened, or two estimates of one change would often both be reported. Slices
    # are many, and so need to be closer: two of them may well change in one week.
    slack = gap if detection.measure.slices else 2 * gap
    return detection.allows(group[0].position, slack + detection.width // 2)


def _is_an_echo(group: list[Detection], start: int, end: int) -> bool:
    """Say whether some slices only seem to change because they dated a neighbouring event badly."""

    def stands_alone(detection: Detection) -> bool:
        change, position = detection.change, detection.position
        before = min(change["n_before"], max(position - start, 0))
        bounded = change | {
            "n_before": before,
            "n_after": min(change["n_after"], max(end - position, 0)),
        }
        return is_backed_by_rows(detection.measured, bounded, ECHO_LEVEL)

    return all(each.measure.slices and not stands_alone(each) for each in group)


def _by_precision(detection: Detection) -> tuple[float, ...]:
    change, is_sliced = detection.change, bool(detection.measure.slices)
    return change["change_kind"] != STEP, detection.width, is_sliced, -change["effect_size"]


def _by_interest(detection: Detection) -> tuple[float, ...]:
    """Put first those in all rows, then steps, then the plainest statistic, and the largest."""
    change, measure, size = detection.change, detection.measure, detection.change["effect_size"]
    if measure.statistic == Statistic.SHARE:
        size = arcsine_move(change["fit_level_before"], change["fit_level_after"])
    plainness = detection.measured.stride, list(Statistic).index(measure.statistic)
    return bool(measure.slices), change["change_kind"] != STEP, *plainness, -size
