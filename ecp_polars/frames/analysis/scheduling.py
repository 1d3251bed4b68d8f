"""Sharing a panel's spans out among the cores.

A long span gets all the threads. The others go in batches, one thread to a batch. For "auto", one
kernel does all the work of a batch. For the published methods, a kernel may first clear its quiet
series. The rest need Python, and where that is most of their time, the threads take turns at an
interpreter.
"""

from collections import deque
from collections.abc import Iterator
from functools import partial

import numpy as np

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.spans import Spans
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.methods.changes.finding import Findings, Remarks, Wanted
from ecp_polars.methods.jobs import Job, findings
from ecp_polars.methods.options import MethodOptions
from ecp_polars.methods.table import METHODS
from ecp_polars.model.column import ROW_SECONDS
from ecp_polars.runtime.interpreters import Interpreters
from ecp_polars.runtime.notices import Notice, Untested, in_series
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.batch import Batch

# Rough costs. They only decide how the work is shared.
PYTHON_SECONDS, PAIR_SECONDS = 2e-4, 3e-9  # of a series, and of each pair of its rows
CHANGED_PYTHON_SECONDS = 6e-4  # of a series with a change to test and describe
MUCH_PYTHON_SECONDS = 1  # enough for several more interpreters to repay their start
BATCH_SECONDS = 0.1  # enough to hide the cost of handing one over
BATCHES_A_THREAD = 8  # so that the threads end at about the same time


class Scheduler:
    """Fills in the findings of `spans`."""

    def __init__(
        self,
        panel: Panel,
        settings: Settings,
        spans: Spans,
        wanted: Wanted,
        workers: Workers,
        interpreters: Interpreters,
    ) -> None:
        self._panel, self._spans, self._wanted = panel, spans, wanted
        self._workers, self._interpreters = workers, interpreters
        self._skips, self._table = settings.panel.skips, np.ascontiguousarray(panel.values)
        self._clock = panel.clock(settings.options)
        self._choices = spans.subjects.choices[spans.owners]
        self._widths = np.array(list(map(len, spans.subjects.selections)))[self._choices]

    def analyse(self, chosen: Integers, options: MethodOptions) -> None:
        """Analyse the chosen spans, biggest first."""
        self._spans.forget(chosen)
        workers, is_compiled = self._workers, METHODS[options.method].batches is not None
        rows = (self._spans.ends[chosen] - self._spans.starts[chosen]).astype(np.float64)
        costs = ROW_SECONDS * rows if is_compiled else PYTHON_SECONDS + PAIR_SECONDS * rows**2
        order = np.argsort(-rows, kind="stable")
        queue, seconds = chosen[order], costs[order] * self._widths[chosen[order]]
        remaining = float(seconds.sum())
        # A span that would leave the other threads idle at the end gets all of them. A fit takes
        # only one, so there it must outweigh all the others.
        while len(queue) and seconds[0] > remaining / (2 if is_compiled else 2 * workers.threads):
            self._analyse(queue[:1], options, workers)
            queue, remaining, seconds = queue[1:], remaining - seconds[0], seconds[1:]
        if not len(queue):
            return
        batches = list(self._batches(queue, seconds))
        workers.progress.status = f"analysing {len(queue):,} series"
        if is_compiled or options.calls_back or not self._is_crowded(queue, remaining):
            workers.run([partial(self._on_one_thread, own, options) for own in batches], remaining)
        else:
            self._take_turns(batches, options, remaining)

    def _is_crowded(self, queue: Integers, seconds: float) -> bool:
        """Say whether threads that shared the GIL would mostly wait for it."""
        columns, threads = float(self._widths[queue].sum()), self._workers.threads
        # Any series may have a change, and a fight for the GIL costs more than needless turns.
        in_python = CHANGED_PYTHON_SECONDS * columns
        # Threads that share the GIL gain if Python is the lesser part, but only so many of them.
        sharing = threads if in_python > MUCH_PYTHON_SECONDS else 1
        return threads > 1 and in_python * sharing > seconds - PYTHON_SECONDS * columns

    def _batches(self, queue: Integers, seconds: Floats) -> Iterator[Integers]:
        """Cut the queue into batches, in each of which the series have as many columns."""
        size = min(BATCH_SECONDS, seconds.sum() / (BATCHES_A_THREAD * self._workers.threads))
        for width in np.unique(self._widths[queue])[::-1]:
            alike = self._widths[queue] == width
            turns = (seconds[alike].cumsum() - seconds[alike]) // size
            yield from np.split(queue[alike], np.flatnonzero(np.diff(turns)) + 1)

    def _on_one_thread(self, indices: Integers, options: MethodOptions) -> None:
        if len(rest := self._sifted(indices, options)):
            self._analyse(rest, options, self._workers.nested())

    def _analyse(self, indices: Integers, options: MethodOptions, workers: Workers) -> None:
        if (at_once := METHODS[options.method].batches) is not None:
            self._record(indices, at_once(self._batch(indices), options, self._wanted, workers))
        else:
            self._record(indices, findings(self._jobs(indices), options, self._wanted, workers))

    def _take_turns(self, batches: list[Integers], options: MethodOptions, seconds: float) -> None:
        """Analyse the batches, with no thread waiting for an interpreter while it could sift."""
        unsifted, sifted = deque(batches), deque[Integers]()

        def interpret(indices: Integers) -> None:
            jobs = self._jobs(indices)
            self._record(indices, self._interpreters.call(findings, jobs, options, self._wanted))

        def sift() -> None:
            if len(rest := self._sifted(unsifted.popleft(), options)):
                sifted.append(rest)
            while unsifted and self._interpreters.has_a_free_one:
                try:
                    oldest = sifted.popleft()
                except IndexError:
                    return
                interpret(oldest)

        if METHODS[options.method].sieve is not None:
            self._interpreters.expect(0)
            self._workers.run([sift] * len(batches), seconds)
            batches = list(sifted)
        self._interpreters.expect(len(batches))
        self._workers.run([partial(interpret, own) for own in batches], seconds)

    def _sifted(self, indices: Integers, options: MethodOptions) -> Integers:
        """Leave out the spans that the method's sieve finds quiet."""
        if (sieve := METHODS[options.method].sieve) is None:
            return indices
        return indices[~sieve(self._batch(indices), options, self._workers.nested())]

    def _batch(self, indices: Integers) -> Batch:
        variables, drivers = self._variables(indices), self._panel.drivers
        starts, ends = self._spans.starts[indices], self._spans.ends[indices]
        return Batch(self._table, self._clock, drivers, variables, starts, ends)

    def _variables(self, indices: Integers) -> Integers:
        """Return a row for each of some spans, which have as many."""
        choices, places = np.unique(self._choices[indices], return_inverse=True)
        return np.array([self._spans.subjects.selections[choice] for choice in choices])[places]

    def _jobs(self, indices: Integers) -> list[Job]:
        spans, jobs = self._spans, []
        places = (own[indices].tolist() for own in (spans.owners, spans.starts, spans.ends))
        for owner, start, end in zip(*places, strict=True):
            values = spans.subjects[owner].values(self._panel, start, end)
            clock = None if self._clock is None else self._clock.of(slice(start, end))
            jobs.append(Job(values, clock, self._panel.options_by_row(slice(start, end))))
        return jobs

    def _record(self, indices: Integers, found: Findings) -> None:
        spans = self._spans
        if len(found.changes.series):
            spans.add(
                found.changes.placed(indices, spans.starts[indices], self._variables(indices))
            )
        for number, remarks in found.remarks.items():
            index = indices.item(number)
            if not isinstance(remarks, InputError):
                spans.remarks[index] = remarks
            elif self._skips:
                spans.remarks[index] = Remarks([Notice(Untested.ERROR, str(remarks))])
            else:
                name = spans.subjects[spans.owners[index]].name(self._panel)
                raise type(remarks)(in_series(name, str(remarks)))
