"""The entries of the report's list. Changes that happened together are one entry, an incident."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ecp_polars.frames.relations import INCIDENT_ROWS, incident_ids
from ecp_polars.report.incidents import MIN_INCIDENT_SIZE
from ecp_polars.report.page.importance import Weight
from ecp_polars.report.page.items import Extent, Item

COINCIDENCE_LEVEL = 0.05  # about the chance that unrelated changes give a report any incident
MAX_INCIDENT_ROWS = 7  # from an incident's centre: a week of days
CHANCE_MEMBERS = 0.25  # the most unrelated changes that a wide incident is expected to take in


class Entry(NamedTuple):
    """One change, or the changes of an incident with the most important first."""

    items: list[Item]
    importance: float


def entries_of(items: list[Item], weights: dict[Item, Weight], extent: Extent) -> list[Entry]:
    """Return the entries, the most important first. An incident adds up its changes."""
    incidents = list[list[Item]]()

    def alone() -> list[Item]:
        taken = {item for members in incidents for item in members}
        return [item for item in items if item not in taken]

    # An event may reach its series over some days. That can be told if changes are rare.
    usual_gap = (extent.end - extent.start) / max(len(items), 1)
    reach = min(CHANCE_MEMBERS * usual_gap / 2, MAX_INCIDENT_ROWS * extent.row_spacing)
    close = INCIDENT_ROWS * extent.row_spacing
    if reach > close:
        incidents += _incidents(items, reach, extent)
    incidents += _incidents(alone(), close, extent)
    # Among many changes, a few on one day are chance, unless they are in the same group.
    by_group = defaultdict(list)
    for item in alone():
        by_group[item.group].append(item)
    for alike in by_group.values():
        incidents += _incidents(alike, close, extent)

    entries = [
        Entry(
            sorted(members, key=lambda item: (-weights[item].importance, item.time)),
            sum(weights[item].importance for item in members),
        )
        for members in [*incidents, *([item] for item in alone())]
    ]
    return sorted(entries, key=lambda entry: (-entry.importance, entry.items[0].time))


def _incidents(items: list[Item], reach: float, extent: Extent) -> Iterator[list[Item]]:
    """Yield the changes of several series that lie closer together than chance would put them.

    `reach` is how far from an incident's centre a precisely dated change may lie.
    """
    clusters = defaultdict(list)
    for item, incident in incident_ids(items, [], reach / INCIDENT_ROWS, category=lambda _: None):
        clusters[incident].append(item)
    for members in clusters.values():
        series = {(item.group, item.series) for item in members}
        if len(members) >= MIN_INCIDENT_SIZE and len(series) > 1:
            times = [item.time for item in members]
            width = max(times) - min(times) + extent.row_spacing
            expected = (len(items) - 1) * width / ((extent.end - extent.start) or 1)
            if _poisson_tail(len(members) - 1, expected) * len(clusters) < COINCIDENCE_LEVEL:
                yield members


def _poisson_tail(count: int, mean: float) -> float:
    """Return the chance of at least `count` events, where `mean` are expected."""
    if not mean:
        return 0
    log_terms = (k * math.log(mean) - mean - math.lgamma(k + 1) for k in range(count))
    return max(1 - math.fsum(map(math.exp, log_terms)), 0)
