"""Running the method on a panel's spans, shared out among the cores.

A long span gets all the threads. The others go in batches, one thread to a batch. For "auto", one
kernel does all the work of a batch. For a published method, a kernel called the sieve may first
rule out the spans that have no change and no warning. The remaining spans are analysed in Python.
If threads would then mostly wait for the GIL, each batch gets an interpreter to itself.
"""

from collections import deque
from collections.abc import Iterator
from functools import partial

import numpy as np

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.fdr import control_fdr
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.analysis.spans import PanelFindings, Spans
from ecp_polars.frames.arguments.settings import Settings
from ecp_polars.methods.changes.columns import Changes
from ecp_polars.methods.changes.outputs import BatchOutput, RequestedOutputs, SeriesOutput
from ecp_polars.methods.jobs import Job, analyse_jobs
from ecp_polars.methods.options import MethodOptions
from ecp_polars.methods.table import METHODS
from ecp_polars.model.column import SECONDS_PER_VALUE
from ecp_polars.runtime.cores import polars_threads
from ecp_polars.runtime.interpreters import Interpreters
from ecp_polars.runtime.notices import Notice, Untested, with_series_name
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Floats, Integers
from ecp_polars.series.batch import Batch
from ecp_polars.series.exogenous import Exogenous

# Rough costs. They decide only how the work is shared, and never affect a result.
PYTHON_SECONDS = 2e-4  # the time in Python for one column of a series
CHANGED_PYTHON_SECONDS = 6e-4  # the same, if there is a change to test and describe
PAIR_SECONDS = 3e-9  # the time in the kernels for each pair of rows
MUCH_PYTHON_SECONDS = 1  # This much Python repays starting several more interpreters.
BATCH_SECONDS = 0.1  # A batch this long hides the cost of handing it over.
BATCHES_PER_THREAD = 8  # With this many, the threads finish at about the same time.


def analyse_spans(
    panel: Panel, spans: Spans, settings: Settings, wanted: RequestedOutputs
) -> PanelFindings:
    """Run the method on every span: once or, with `fdr`, in rounds."""
    options, fdr, indices = settings.options, settings.panel.fdr, np.arange(len(spans.starts))
    scheduler = _Scheduler(panel, spans, settings, wanted)
    # In this order, the threads end before the helper processes that they use.
    with scheduler.interpreters, scheduler.workers:
        if fdr is None:
            return scheduler.analyse(indices, options)
        family_size = settings.family_size or max(len(indices), spans.series.total)
        return control_fdr(scheduler.analyse, indices, options, fdr, family_size)


def workers_for(options: MethodOptions) -> Workers:
    """Return workers that by default keep to the number of threads that Polars is allowed."""
    return Workers(options.threads or polars_threads(), options.progress)


class _Scheduler:
    """Decides where each span is analysed. Its methods take spans by their `indices`."""

    def __init__(
        self, panel: Panel, spans: Spans, settings: Settings, wanted: RequestedOutputs
    ) -> None:
        self._panel, self._spans, self._wanted = panel, spans, wanted
        self.workers = workers_for(settings.options)
        self.interpreters = Interpreters(self.workers)
        self._method, self._skips = METHODS[settings.options.method], settings.panel.skips
        self._table, self._clock = np.ascontiguousarray(panel.values), panel.clock(settings.options)
        self._set_indices = spans.series.set_indices[spans.series_indices]
        self._widths = np.array(list(map(len, spans.series.variable_sets)))[self._set_indices]

    def analyse(self, indices: Integers, options: MethodOptions) -> PanelFindings:
        """Analyse these spans, longest first."""
        self._changes, self._outputs = list[Changes](), dict[int, SeriesOutput]()
        workers, is_compiled = self.workers, self._method.batches is not None
        rows = (self._spans.ends[indices] - self._spans.starts[indices]).astype(np.float64)
        costs = SECONDS_PER_VALUE * rows if is_compiled else PYTHON_SECONDS + PAIR_SECONDS * rows**2
        order = np.argsort(-rows, kind="stable")
        queue, seconds = indices[order], costs[order] * self._widths[indices[order]]
        remaining = float(seconds.sum())
        # A span that would leave the other threads idle at the end gets all of them. A compiled
        # method fits on only one thread, so its span must outweigh all the others together.
        while len(queue) and seconds[0] > remaining / (2 if is_compiled else 2 * workers.threads):
            self._run_method(queue[:1], options, workers)
            queue, remaining, seconds = queue[1:], remaining - seconds[0], seconds[1:]
        if len(queue):
            batches = list(self._cut_batches(queue, seconds))
            workers.progress.status = f"analysing {len(queue):,} series"
            if is_compiled or options.has_callback or not self._is_gil_bound(queue, remaining):
                workers.run([partial(self._run_batch, b, options) for b in batches], remaining)
            else:
                self._run_in_interpreters(batches, options, remaining)
        return PanelFindings(self._spans, Changes.joined(self._changes), self._outputs)

    def _cut_batches(self, queue: Integers, seconds: Floats) -> Iterator[Integers]:
        """Cut the queue into batches, within each of which all spans have as many columns."""
        size = min(BATCH_SECONDS, seconds.sum() / (BATCHES_PER_THREAD * self.workers.threads))
        for width in np.unique(self._widths[queue])[::-1]:
            has_width = self._widths[queue] == width
            batch_numbers = (seconds[has_width].cumsum() - seconds[has_width]) // size
            yield from np.split(queue[has_width], np.flatnonzero(np.diff(batch_numbers)) + 1)

    def _is_gil_bound(self, queue: Integers, seconds: float) -> bool:
        """Say whether threads that shared the GIL would mostly wait for it."""
        columns, threads = float(self._widths[queue].sum()), self.workers.threads
        # Assume that every series has a change: contention costs more than needless queueing.
        in_python, in_kernels = CHANGED_PYTHON_SECONDS * columns, seconds - PYTHON_SECONDS * columns
        # Sharing the GIL pays if Python is the smaller part. In a long call, the kernels' part
        # must also be long enough to keep every thread busy.
        sharers = threads if in_python > MUCH_PYTHON_SECONDS else 1
        return threads > 1 and in_python * sharers > in_kernels

    def _run_batch(self, indices: Integers, options: MethodOptions) -> None:
        if len(remaining := self._after_sieve(indices, options)):
            self._run_method(remaining, options, self.workers.nested())

    def _run_in_interpreters(
        self, batches: list[Integers], options: MethodOptions, seconds: float
    ) -> None:
        """Give each batch an interpreter. A thread that finds none free sieves another batch."""
        unsieved, sieved = deque(batches), deque[Integers]()

        def interpret(indices: Integers) -> None:
            jobs = self._jobs(indices)
            self._record(indices, self.interpreters.call(analyse_jobs, jobs, options, self._wanted))

        def sieve_next() -> None:
            if len(remaining := self._after_sieve(unsieved.popleft(), options)):
                sieved.append(remaining)
            while unsieved and self.interpreters.any_is_free:
                try:
                    oldest = sieved.popleft()
                except IndexError:
                    return
                interpret(oldest)

        if self._method.sieve is not None:
            self.interpreters.expect(0)  # No helper process starts during this phase.
            self.workers.run([sieve_next] * len(batches), seconds)
            batches = list(sieved)
        self.interpreters.expect(len(batches))
        self.workers.run([partial(interpret, batch) for batch in batches], seconds)

    def _after_sieve(self, indices: Integers, options: MethodOptions) -> Integers:
        """Return the spans that may have a change or a warning, and so need a full analysis."""
        if (sieve := self._method.sieve) is None:
            return indices
        return indices[~sieve(self._batch(indices), options, self.workers.nested())]

    def _run_method(self, indices: Integers, options: MethodOptions, workers: Workers) -> None:
        if (compiled := self._method.batches) is not None:
            self._record(indices, compiled(self._batch(indices), options, self._wanted, workers))
        else:
            self._record(indices, analyse_jobs(self._jobs(indices), options, self._wanted, workers))

    def _batch(self, indices: Integers) -> Batch:
        """Describe the spans for a kernel, which reads them in place."""
        weights = self._panel.weights
        exogenous = Exogenous(self._panel.covariates, None if weights is None else weights.values)
        starts, ends = self._spans.starts[indices], self._spans.ends[indices]
        return Batch(self._table, self._clock, exogenous, self._variables(indices), starts, ends)

    def _variables(self, indices: Integers) -> Integers:
        """Return the variables of spans that have equally many, with shape (spans, d)."""
        distinct, inverse = np.unique(self._set_indices[indices], return_inverse=True)
        return np.array([self._spans.series.variable_sets[index] for index in distinct])[inverse]

    def _jobs(self, indices: Integers) -> list[Job]:
        """Cut out each span's data, in a form that can be sent to a helper process."""
        spans, jobs = self._spans, []
        fields = (a[indices].tolist() for a in (spans.series_indices, spans.starts, spans.ends))
        for series, start, end in zip(*fields, strict=True):
            values = spans.series[series].values(self._panel, start, end)
            clock = None if self._clock is None else self._clock.of(slice(start, end))
            jobs.append(Job(values, clock, self._panel.options_by_row(slice(start, end))))
        return jobs

    def _record(self, indices: Integers, found: BatchOutput) -> None:
        """Store a batch's findings, with its spans, rows and columns numbered as in the panel."""
        spans = self._spans
        if len(found.changes.series):
            starts, variables = spans.starts[indices], self._variables(indices)
            self._changes.append(found.changes.placed(indices, starts, variables))
        for number, outputs in found.outputs.items():
            index = indices.item(number)
            if not isinstance(outputs, InputError):
                self._outputs[index] = outputs
            elif self._skips:
                self._outputs[index] = SeriesOutput([Notice(Untested.ERROR, str(outputs))])
            else:
                name = spans.series[spans.series_indices[index]].name(self._panel)
                raise type(outputs)(with_series_name(name, str(outputs)))
