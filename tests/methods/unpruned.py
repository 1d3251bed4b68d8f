"""E-Divisive with no shortcuts: the twin of `Splitter`, for series too long for tests/naive.py.

It uses the same searches and shuffles. But it searches every segment whole, computes every
replicate of every segment, and estimates the block length at every test. It does not look for
hidden steps.
"""

import time
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from ecp_polars.methods.divisive.options import DivisiveOptions
from ecp_polars.methods.energy.options import prepare_for_energy
from ecp_polars.methods.splitting.permutation import gandy_boundaries
from ecp_polars.methods.splitting.searches import make_segment
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import as_columns
from ecp_polars.series.dependence import estimated_block

WORKERS = Workers(1)


def prepare(x, **keywords):
    """Return the series and the options, as the methods' internals take them."""
    options = DivisiveOptions.from_keywords(keywords)
    return prepare_for_energy(as_columns(x, options.missing), options), options


def search_whole(series, start, end, options):
    segment = make_segment(series, start, end, options, WORKERS, fast=options.search == "fast")
    segment.search.observe(None, WORKERS.stop)
    return segment


def run_replicates(segment, count, threshold):
    """Compute the first replicates, and list those that reach the threshold."""
    numbers = segment.ranges.undecided(0, count, threshold)
    for task in segment.setup_work(WORKERS).tasks:
        task()
    for task in segment.replicate_work(numbers, threshold, WORKERS).tasks:
        task()
    return segment.ranges.reaching(0, count, threshold)


def sequential_p_value(reached, options):
    """Count the replicates one at a time. Return the p-value, and how many were needed."""
    total, level = options.permutations, options.sig_level
    counts = np.isin(np.arange(total), reached).cumsum()
    stops = (1 + counts) / (1 + total) > level
    if options.eps is not None:
        lower, upper = gandy_boundaries(level, options.eps, options.half, total)
        stops |= (counts <= lower) | (counts >= upper)
    needed = int(stops.argmax()) + 1 if stops.any() else total
    return (1 + counts[needed - 1]) / (1 + needed), needed


def divisive(x, estimate_block=estimated_block, **keywords):
    """Return the fields of the result of `e_divisive`, by name."""
    series, options = prepare(x, **keywords)
    segment_at = cache(lambda start, end: search_whole(series, start, end, options))
    found, statistics, p_values, permutations = [], [], [], []
    while len(found) != options.k:
        edges = sorted([0, *found, series.n])
        segments = [segment_at(a, b) for a, b in pairwise(edges) if b - a >= 2 * options.min_size]
        if not segments:
            break
        top = max((segment.search for segment in segments), key=lambda search: search.statistic)
        floor = top.statistic - top.tolerance
        best = next(s for s in segments if s.search.statistic + s.search.tolerance >= floor)
        if options.k is None:
            block = options.dependence or 1
            if block == "auto":
                block = estimate_block(series.points, sorted([*edges, best.position]), WORKERS)
            observed, reached = best.search.statistic - best.search.tolerance, []
            for segment in segments:
                segment.shuffle_in_blocks(block)
                threshold = observed - segment.search.tolerance
                reached += run_replicates(segment, options.permutations, threshold)
            p_value, needed = sequential_p_value(reached, options)
            p_values.append(p_value)
            permutations.append(needed)
            if p_value > options.sig_level:
                break
        found.append(best.position)
        statistics.append(best.search.refined * series.unit)
    return {
        "order_found": found,
        "statistics": pytest.approx(statistics, rel=1e-5),
        "p_values": p_values,
        "permutations": permutations,
    }


def assert_same(result, expected):
    assert {name: getattr(result, name).tolist() for name in expected} == expected


def cpu_seconds(call, *arguments, **options):
    """Return the result of a call, and the CPU time that it took."""
    start = time.process_time()
    return call(*arguments, **options), time.process_time() - start
