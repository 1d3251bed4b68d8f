"""The stretches of a panel that are each analysed as one series, and what was found in them."""

from typing import NamedTuple

import numpy as np

from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.series import PanelSeries, SeriesList
from ecp_polars.frames.analysis.windows import window_spans
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.methods.changes.finding import Remarks
from ecp_polars.runtime.notices import Notice, Untested
from ecp_polars.series.arrays import Integers

NO_REMARKS = Remarks()


class Span(NamedTuple):
    """A subject or one of its windows."""

    subject: PanelSeries
    start: int
    end: int
    remarks: Remarks

    @property
    def why_untested(self) -> Notice | None:
        """The reason, if it was not tested."""
        return next((n for n in self.remarks.notices if isinstance(n.topic, Untested)), None)


class Spans:
    """Every span of some subjects, in order. They are arrays, since most give nothing to keep.

    Attributes
    ----------
    owners, starts, ends
        Each one's subject, by its index, and its places.
    remarks
        By the index of their span. One that is absent was tested, and has none.
    """

    def __init__(self, panel: Panel, settings: Settings, subjects: SeriesList) -> None:
        self.subjects, self.remarks, self._changes = subjects, dict[int, Remarks](), list[Changes]()
        starts, ends = panel.edges[:-1], panel.edges[1:]
        if settings.panel.every is not None:
            windows = window_spans(panel, settings.panel.every, settings.panel.period)
            starts, ends = np.array(windows, np.int64).reshape(-1, 2).T
        firsts = starts.searchsorted(panel.edges)  # of each group's windows
        counts = np.diff(firsts)[subjects.groups]
        self._edges = np.append(0, counts.cumsum())  # of each subject's spans
        self.owners: Integers = np.repeat(np.arange(len(subjects)), counts)
        own = (
            np.arange(len(self.owners)) + (firsts[subjects.groups] - self._edges[:-1])[self.owners]
        )
        self.starts: Integers = starts[own]
        self.ends: Integers = ends[own]

    def __len__(self) -> int:
        return len(self.owners)

    def changes(self) -> Changes:
        """Return those that were found, in no order. Their series are the indices of spans."""
        return Changes.joined(self._changes)

    def add(self, changes: Changes) -> None:
        """Record some changes, whose rows and columns are counted as the panel does."""
        self._changes.append(changes)

    def forget(self, indices: Integers) -> None:
        """Drop what some spans gave in an earlier round."""
        if self._changes:
            changes = self.changes()
            self._changes = [changes.taken(~np.isin(changes.series, indices))]
        for index in self.remarks.keys() & indices.tolist() if self.remarks else ():
            del self.remarks[index]

    def remarked(self) -> dict[int, list[Span]]:
        """Return, by index and in order, the spans of each subject that has any remarks."""
        found, owners = {}, np.unique(self.owners[list(self.remarks)])
        firsts, lasts = self._edges[owners].tolist(), self._edges[owners + 1].tolist()
        start, end, remarks = self.starts.item, self.ends.item, self.remarks.get
        for owner, first, last in zip(owners.tolist(), firsts, lasts, strict=True):
            subject = self.subjects[owner]
            found[owner] = [
                Span(subject, start(i), end(i), remarks(i, NO_REMARKS)) for i in range(first, last)
            ]
        return found
