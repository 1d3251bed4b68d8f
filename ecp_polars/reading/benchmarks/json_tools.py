"""The tools that write JSON. Each reader takes one decoded file, and returns its runs."""

from collections.abc import Mapping
from itertools import product
from typing import Any

from ecp_polars.frames.arguments.polarity import HIGHER_IS_BETTER, is_rate
from ecp_polars.reading.benchmarks.runs import Result, Run, moment, number, optional_text, text

# The keys under which a commit is usually added, with --benchmark_context.
GOOGLE_COMMIT_KEYS = ("commit", "git_commit", "gitrev", "git_sha", "sha", "revision")
# By the prefix of a benchmark's function. A `track_` benchmark has its unit in benchmarks.json.
ASV_UNITS = {"time": "s", "timeraw": "s", "mem": "bytes", "peakmem": "bytes"}


def pytest_benchmark(document: Any) -> list[Run]:
    """Read the medians that --benchmark-json, --benchmark-save or --benchmark-autosave wrote."""
    results = [
        Result(text(each.get("fullname") or each["name"]), number(each["stats"]["median"]), "s")
        for each in document["benchmarks"]
    ]
    machine, commit = document["machine_info"], document.get("commit_info", {}).get("id")
    cpu = machine.get("cpu") or {}
    return [
        Run(
            results,
            moment(document["datetime"]),
            None if commit in ("unversioned", "unknown") else optional_text(commit),
            optional_text(machine.get("node")),
            optional_text(cpu.get("brand_raw") or cpu.get("brand")),
        )
    ]


def google_benchmark(document: Any) -> list[Run]:
    """Read the real times of the repetitions or, if only aggregates were written, their median."""
    context, repetitions, medians = document["context"], list[Result](), list[Result]()
    for each in document["benchmarks"]:
        is_aggregate = each.get("run_type") == "aggregate"
        if is_aggregate and each["aggregate_name"] != "median":
            continue
        has_failed = each.get("error_occurred") or each.get("skipped")
        value = None if has_failed else number(each["real_time"])
        name, unit = text(each["run_name" if is_aggregate else "name"]), each.get("time_unit", "ns")
        result = Result(name, value, text(unit), optional_text(context.get("executable")))
        (medians if is_aggregate else repetitions).append(result)
    repeated = {result.name for result in repetitions}
    results = repetitions + [result for result in medians if result.name not in repeated]
    commit = next((str(context[key]) for key in GOOGLE_COMMIT_KEYS if key in context), None)
    host = optional_text(context.get("host_name"))
    return [Run(results, moment(context.get("date")), optional_text(commit), host)]


def jmh(document: Any) -> list[Run]:
    """Read the primary scores that `-rf json` wrote. The file has no time, commit or machine."""
    results = []
    for each in document:
        name, metric = text(each["benchmark"]), each["primaryMetric"]
        if parameters := each.get("params"):
            name += text(f"({', '.join(f'{k}={v}' for k, v in sorted(parameters.items()))})")
        scope = text(f"{each['mode']}, {each.get('threads', 1)} threads")
        results.append(Result(name, number(metric["score"]), text(metric["scoreUnit"]), scope))
    return [Run(results)]


def hyperfine(document: Any) -> list[Run]:
    """Read the medians that --export-json wrote. The file has no time, commit or machine."""
    results = []
    for each in document["results"]:
        # A command that --command-name has named may be the same for all values of a parameter.
        scope = ", ".join(f"{name}={value}" for name, value in each.get("parameters", {}).items())
        results.append(Result(text(each["command"]), number(each["median"]), "s", text(scope)))
    return [Run(results)]


def asv(document: Any, units: Mapping[str, str]) -> list[Run]:
    """Read one commit's results, in version 2 of the format. Its time is the commit's."""
    if document["version"] != 2:
        raise ValueError(f"it has version {document['version']!r}, which `asv update` converts")
    results, environment = [], optional_text(document.get("env_name"))
    for name, cells in document["results"].items():
        row = dict(zip(document["result_columns"], cells, strict=False))
        kind = name.rpartition(".")[2].partition("_")[0]
        unit, choices = (
            ASV_UNITS.get(kind) or units.get(name),
            list(product(*row.get("params", []))),
        )
        for choice, value in zip(choices, row["result"] or [None] * len(choices), strict=True):
            full_name = f"{name}({', '.join(choice)})" if choice else name
            results.append(Result(text(full_name), number(value), unit, environment))
    machine = document["params"]
    host, processor = optional_text(machine.get("machine")), optional_text(machine.get("cpu"))
    return [Run(results, moment(document["date"]), text(document["commit_hash"]), host, processor)]


def asv_units(document: Any) -> dict[str, str]:
    """Read each benchmark's unit from asv's benchmarks.json."""
    described = {name: each for name, each in document.items() if isinstance(each, dict)}
    return {name: text(each["unit"]) for name, each in described.items() if "unit" in each}


def action_history(document: Any) -> list[Run]:
    """Read every run of every suite in github-action-benchmark's data.js."""
    runs = []
    for suite, entries in document["entries"].items():
        for entry in entries:
            results = []
            for each in entry["benches"]:
                unit = text(each["unit"])
                if entry.get("tool") == "customBiggerIsBetter" and not is_rate(unit):
                    unit = f"{unit} ({HIGHER_IS_BETTER})".lstrip()
                results.append(
                    Result(text(each["name"]), number(each["value"]), unit or None, text(suite))
                )
            runs.append(Run(results, moment(entry["date"]), text(entry["commit"]["id"])))
    return runs
