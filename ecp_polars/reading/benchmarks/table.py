"""From runs to the tidy table, which has a row for each benchmark in each run."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import median

import polars as pl

from ecp_polars.reading.benchmarks.runs import SECONDS, Result, Run

BENCHMARK, VALUE, COMMIT, TIME, MACHINE = "benchmark", "value", "commit", "time", "machine"
RUN = "run"  # each run's number, from 1. This column is read only if it is asked for.
SCHEMA = pl.Schema(
    {
        BENCHMARK: pl.String(),
        VALUE: pl.Float64(),
        "unit": pl.String(),
        COMMIT: pl.String(),
        TIME: pl.Datetime("us", "UTC"),
        MACHINE: pl.String(),
        RUN: pl.Int64(),
    }
)


def tidy_table(runs: Sequence[Run]) -> pl.DataFrame:
    """Join some runs, in their order. A benchmark that was repeated in a run gets its median."""
    ambiguous, rows = _ambiguous_names(runs), []
    named = [[_with_scope(r) if r.name in ambiguous else r for r in run.results] for run in runs]
    units = {r.name: r.unit for results in named for r in results if r.unit and r.value is not None}
    for number, (run, results, machine) in enumerate(
        zip(runs, named, _machines(runs), strict=True)
    ):
        repeats: dict[tuple[str, str | None], list[float]] = defaultdict(list)
        for name, value, unit, _ in (_in_unit(r, units.get(r.name)) for r in results):
            repeats[name, unit] += [] if value is None else [value]
        rows += [
            (
                name,
                median(values) if values else None,
                unit,
                run.commit,
                run.time,
                machine,
                number + 1,
            )
            for (name, unit), values in repeats.items()
        ]
    return pl.DataFrame(rows, SCHEMA, orient="row")


def _ambiguous_names(runs: Sequence[Run]) -> set[str]:
    """Return the names that several packages, suites or the like use for one commit or file."""
    scopes = defaultdict(set)
    for run in runs:
        for result in run.results:
            scopes[result.name, run.commit or run.path].add(result.scope)
    return {name for (name, _), found in scopes.items() if len(found) > 1}


def _with_scope(result: Result) -> Result:
    return result._replace(name=f"{result.name} [{result.scope}]")


def _in_unit(result: Result, unit: str | None) -> Result:
    """Convert to the benchmark's newest unit. If that cannot be done, it is another benchmark."""
    if result.unit in (unit, None) or unit is None or result.value is None:
        return result._replace(unit=unit)
    old, new = (text.replace("sec", "s").split("/") for text in (result.unit or "", unit))
    value = result.value
    for power, before, after in zip((1, -1), old, new, strict=False):
        if before in SECONDS and after in SECONDS:
            value *= (SECONDS[before] / SECONDS[after]) ** power
        elif before != after or len(old) != len(new):
            return result._replace(name=f"{result.name} ({result.unit})")
    return result._replace(value=value, unit=unit)


def _machines(runs: Sequence[Run]) -> list[str | None]:
    """Name each run's host and processor. Hosts that seldom recur, as in a cloud, are left out."""
    hosts = Counter(run.host for run in runs)
    do_recur = len(runs) == 1 or 2 * len(hosts) <= len(runs)
    return [
        f"{run.host} ({run.processor})"
        if run.host and run.processor and do_recur
        else run.processor or run.host
        for run in runs
    ]
