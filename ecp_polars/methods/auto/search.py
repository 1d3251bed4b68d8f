"""From the fits of the columns to the changes: their breaks, then the tests of their residuals.

The level is shared out between these stages, so that all of them together keep it.
"""

import numpy as np

from ecp_polars.methods.auto.candidates import Candidate
from ecp_polars.methods.auto.multivariate import AgreementTrack, JointTrack, common_points
from ecp_polars.methods.auto.residuals import ResidualTrack, by_outliers, by_size, by_value
from ecp_polars.methods.auto.scan import scan
from ecp_polars.methods.auto.testing import Tester
from ecp_polars.model.column import ColumnFit
from ecp_polars.model.placing import Place
from ecp_polars.model.robust import NEAR_ROWS, OUTLIER

# Shares of the level: for the main ways to find a change, and for those that only add rarer kinds.
# Each stage is cautious, so they need not add up to less than one.
MAIN_SHARE, MINOR_SHARE = 0.5, 0.15


def search(columns: list[ColumnFit], tester: Tester) -> tuple[list[Candidate], JointTrack | None]:
    """Return all the changes in order, and the columns taken together if there are any."""
    found = [
        Candidate.at(Place(row, low, high), c.points, tester.bound(excess), shape, c.index)
        for c in columns
        for row, shape, excess, low, high in c.breaks
    ]
    joint, share = None, MAIN_SHARE
    if len(columns) > 1:
        (found, joint), share = _of_several(columns, found, tester), MINOR_SHARE
    tested = [
        (column, column.dithered)
        for column in columns
        if not (joint and column.index in joint.explained) and column.dithered is not None
    ]
    # The statistics of the outliers have another scale, and so a test of their own.
    for scorers, part in (((by_size, by_value), 1), ((by_outliers,), MINOR_SHARE)):
        tracks = [ResidualTrack(*pair, each, tester.options) for pair in tested for each in scorers]
        found = found + scan(tracks, found, tester.with_share(share * part))
    return _apart(sorted(found, key=lambda change: change.point), tester.options.min_size), joint


def _of_several(
    columns: list[ColumnFit], breaks: list[Candidate], tester: Tester
) -> tuple[list[Candidate], JointTrack | None]:
    """Join the columns' breaks with the changes that they show together.

    A change that one column shows plainly comes first, so that the others cannot drown it.
    """
    by_index = {column.index: column for column in columns}
    breaks = sorted(breaks, key=lambda b: (b.source == "bend", b.high - b.low, b.point))
    found = _joined([], [b for b in breaks if _is_sharp(by_index[b.column or 0], b)])
    together, points = common_points(columns)
    if len(together) < 2:
        return _joined(found, breaks), None
    track = JointTrack(together, points, tester.options, tester.workers)
    found += scan([track], found, tester.with_share(MAIN_SHARE))
    if len(together) < len(points):
        found += scan([AgreementTrack(track)], found, tester.with_share(MINOR_SHARE))
    # A column that is flat between shared steps has no bends.
    bends = [b for b in breaks if b.source == "bend" and b.column in track.explained]
    breaks = [b._replace(source="step") if b in bends else b for b in breaks]
    return _joined(found, breaks), track


def _is_sharp(column: ColumnFit, change: Candidate) -> bool:
    """Say whether a step is so large that its column alone shows its very row."""
    cut = column.row(change.point)
    if change.source not in ("step", "frozen") or change.high - change.low >= NEAR_ROWS:
        return False
    index = column.edges.index(cut)
    start, end = column.edges[index - 1], column.edges[index + 1]
    noise = max(
        side.std() for side in np.split((column.values - column.curve)[start:end], [cut - start])
    )
    return bool(abs(column.curve[cut] - column.curve[cut - 1]) >= OUTLIER * noise)


def _joined(found: list[Candidate], offered: list[Candidate]) -> list[Candidate]:
    """Add the offered changes, in turn, that are not one of another column's again."""
    found = list(found)
    for change in offered:
        # The interval is too narrow a test: a change found twice would be reported twice.
        slack = change.high - change.low + NEAR_ROWS
        near = [
            other for other in found if change.low - slack <= other.point <= change.high + slack
        ]
        if all(other.column == change.column and other != change for other in near):
            found.append(change)
    return found


def _apart(changes: list[Candidate], min_size: int) -> list[Candidate]:
    """Of changes that different columns have put too near each other, keep the first."""
    kept: list[Candidate] = []
    for change in changes:
        if not kept or change.point - kept[-1].point >= min_size:
            kept.append(change)
    return kept
