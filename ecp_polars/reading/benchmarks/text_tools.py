"""The tools that print text. Each reader takes one file's lines, and returns its runs."""

import re

from ecp_polars.reading.benchmarks.runs import SECONDS, Result, Run, moment, number

NUMBER = r"[-+]?(?:\d+\.?\d*(?:[eE][-+]?\d+)?|NaN)"

_GO_SETTING = re.compile(r"(goos|pkg|cpu|commit|commit-time):\s+(.*)")
_GO_NAME = re.compile(r"(Benchmark(?![a-z])\S*)\s+(.*)")
_GO_VALUES = re.compile(rf"\s*\d+((?:\s+{NUMBER} +[^\s\d]\S*)+)")  # after the count of iterations
_GO_END = re.compile(r"PASS$|FAIL\b|ok\s")

_CRITERION_START = re.compile(
    r"Benchmarking (.*?)(: Warming up for .*|: Collecting .*|: Analyzing)?"
)
_CRITERION_TIME = re.compile(r"(.*?)\s*time:   \[(.*)")
_CRITERION_ESTIMATES = re.compile(rf"{NUMBER} \S+ ({NUMBER}) ({'|'.join(SECONDS)}) {NUMBER} \S+\]")
_BENCHER = re.compile(r"test (.*?)\s+\.\.\. bench:\s+([\d,.]+) ns/iter \(\+/- [\d,.]+\)")


def go(lines: list[str]) -> list[Run]:
    """Read `go test -bench`. If runs were appended to one file, a package's return starts each."""
    runs, settings, finished = [Run([])], dict[str, str](), set[str | None]()
    name, is_open = None, False  # the benchmark that awaits its values, and whether PASS is due
    for index, line in enumerate(lines, 1):
        if setting := _GO_SETTING.fullmatch(line):
            settings[setting[1]], is_open = setting[2], is_open or setting[1] == "goos"
        elif started := _GO_NAME.fullmatch(line):
            if name is not None:
                raise ValueError(f"{name} has no values before line {index}")
            name, line = started.groups()
        # What a benchmark prints comes between its name and its values.
        if name is not None and (values := _GO_VALUES.fullmatch(line)):
            if (package := settings.get("pkg")) in finished:
                runs, finished = [*runs, Run([])], set()
            results = [*runs[-1].results, *_go_results(name, values[1].split(), package)]
            time, commit = moment(settings.get("commit-time")), settings.get("commit")
            runs[-1], name = Run(results, time, commit, processor=settings.get("cpu")), None
        elif "--- FAIL" in line or "--- SKIP" in line:
            name = None
        elif name is None and _GO_END.match(line):
            finished, is_open = finished | {result.scope for result in runs[-1].results}, False
    if name is not None or is_open:
        raise EOFError(f"{name} has no values" if name else "it ends without PASS or FAIL")
    return runs


def _go_results(name: str, words: list[str], package: str | None) -> list[Result]:
    """Return a result for each metric. All but the time have their unit in their name."""
    return [
        Result(name if unit == "ns/op" else f"{name} ({unit})", number(value), unit, package)
        for value, unit in zip(words[::2], words[1::2], strict=True)
    ]


def criterion(lines: list[str]) -> list[Run]:
    """Read Criterion's estimates in nanoseconds, from its usual or its bencher format."""
    runs, started, previous = [dict[str, Result]()], None, ""
    for index, line in enumerate(lines, 1):
        result = None
        if start := _CRITERION_START.fullmatch(line):
            if started is not None and start[2] is None:
                raise ValueError(f"{started} has no time before line {index}")
            started = start[1]
        elif (timed := _CRITERION_TIME.fullmatch(line)) and "%" not in timed[2]:
            if not (estimates := _CRITERION_ESTIMATES.fullmatch(timed[2])):
                raise ValueError(f"line {index} has no three times")
            nanoseconds = float(estimates[1]) * (SECONDS[estimates[2]] / SECONDS["ns"])
            name = timed[1] or previous  # a long name has the line above to itself
            result = Result(name, number(f"{nanoseconds:.12g}"), "ns")
        elif "... bench:" in line:
            if not (fields := _BENCHER.match(line)):
                raise ValueError(f"line {index} has no time")
            result = Result(fields[1], number(fields[2].replace(",", "")), "ns")
        if result is not None:
            if result.name in runs[-1]:  # a later run was appended to the file
                runs.append({})
            runs[-1][result.name], started = result, None
        previous = line
    if started is not None:
        raise EOFError(f"{started} has no time")
    return [Run(list(results.values())) for results in runs]
