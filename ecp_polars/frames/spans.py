"""The stretches of a panel that are each analysed as one series, and what was found in them."""

from typing import NamedTuple

import numpy as np

from ecp_polars.frames.panel import Panel
from ecp_polars.frames.settings import Settings
from ecp_polars.frames.subjects import Subject, Subjects
from ecp_polars.frames.windows import window_spans
from ecp_polars.methods.changes.description import Change, Description
from ecp_polars.methods.changes.finding import Finding
from ecp_polars.runtime.notices import Notice, Untested
from ecp_polars.series.arrays import Integers

NOTHING = Finding()


class Span(NamedTuple):
    """A subject or one of its windows."""

    subject: Subject
    start: int
    end: int
    finding: Finding

    @property
    def why_untested(self) -> Notice | None:
        """The reason, if it was not tested."""
        return next((n for n in self.finding.notices if isinstance(n.topic, Untested)), None)

    def described(self) -> list[Description]:
        """Return its changes, with their rows and columns counted as the panel does."""
        start, variables, placed = self.start, self.subject.variables, []
        for change, fit, columns in self.finding.described:
            position, p_value, statistic, column, partner, *how, low, high = change
            pair = variables[column], None if partner is None else variables[partner]
            fields = start + position, p_value, statistic, *pair, *how, start + low, start + high
            placed.append(Description(Change._make(fields), fit, [variables[c] for c in columns]))
        return placed


class Spans:
    """Every span of some subjects, in order. They are arrays, since most give nothing to keep.

    Attributes
    ----------
    owners, starts, ends
        Each one's subject, by its index, and its places.
    findings
        By the index of their span. One that is absent was tested, and gave nothing.
    """

    def __init__(self, panel: Panel, settings: Settings, subjects: Subjects) -> None:
        self.subjects, self.findings = subjects, dict[int, Finding]()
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

    def forget(self, indices: Integers) -> None:
        """Drop what some spans gave in an earlier round."""
        for index in indices.tolist():
            self.findings.pop(index, None)

    def keep(self, index: int, finding: Finding) -> None:
        """Record what a span gave, if that is anything."""
        if finding.positions or finding.notices or finding.models or finding.fitted is not None:
            self.findings[index] = finding

    def eventful(self) -> dict[int, list[Span]]:
        """Return, by index and in order, the spans of each subject that gave anything."""
        found, owners = {}, np.unique(self.owners[list(self.findings)])
        firsts, lasts = self._edges[owners].tolist(), self._edges[owners + 1].tolist()
        start, end, finding = self.starts.item, self.ends.item, self.findings.get
        for owner, first, last in zip(owners.tolist(), firsts, lasts, strict=True):
            subject = self.subjects[owner]
            found[owner] = [
                Span(subject, start(i), end(i), finding(i, NOTHING)) for i in range(first, last)
            ]
        return found
