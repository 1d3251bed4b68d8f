"""Made-up runs, laid out as each benchmark tool writes them. Times are given in milliseconds."""

import hashlib
import json
from datetime import UTC, datetime, timedelta
from typing import NamedTuple


class Build(NamedTuple):
    number: int
    times: dict
    host: str = "runner"
    cpu: str = "Chip 1"

    @property
    def commit(self):
        return hashlib.sha1(str(self.number).encode()).hexdigest()

    @property
    def time(self):
        return datetime(2025, 1, 1, tzinfo=UTC) + timedelta(hours=7 * self.number)


def pytest_benchmark(build):
    stats = {
        name: dict.fromkeys(["min", "mean", "median"], ms / 1e3) for name, ms in build.times.items()
    }
    document = {
        "machine_info": {"node": build.host, "cpu": {"brand_raw": build.cpu}},
        "commit_info": {"id": build.commit, "dirty": False},
        "benchmarks": [{"name": n, "fullname": f"t.py::{n}", "stats": s} for n, s in stats.items()],
        "datetime": build.time.isoformat(),
        "version": "5.1.0",
    }
    return json.dumps(document, indent=4)


def google_benchmark(build, unit="ms"):
    factor = {"ms": 1, "us": 1e3}[unit]
    entries = [
        {
            "name": n,
            "run_name": n,
            "run_type": "iteration",
            "real_time": ms * factor,
            "time_unit": unit,
        }
        for n, ms in build.times.items()
    ]
    context = {"date": build.time.isoformat(), "host_name": build.host, "executable": "./b"}
    return json.dumps({"context": context, "benchmarks": entries}, indent=2)


def jmh(build):
    metrics = {name: {"score": ms, "scoreUnit": "ms/op"} for name, ms in build.times.items()}
    common = {"jmhVersion": "1.37", "mode": "avgt", "threads": 1, "secondaryMetrics": {}}
    return json.dumps([common | {"benchmark": n, "primaryMetric": m} for n, m in metrics.items()])


def asv(build):
    document = {
        "commit_hash": build.commit,
        "env_name": "virtualenv-py3.12",
        "date": int(build.time.timestamp() * 1000),
        "params": {"machine": build.host, "cpu": build.cpu},
        "result_columns": ["result", "params", "version"],
        "results": {f"b.time_{n}": [[ms / 1e3], [], "0"] for n, ms in build.times.items()},
        "version": 2,
    }
    return json.dumps(document)


def hyperfine(build):
    results = [
        {"command": n, "mean": ms / 1e3, "median": ms / 1e3} for n, ms in build.times.items()
    ]
    return json.dumps({"results": results}, indent=2)


def go(build):
    lines = [
        f"Benchmark_{n}-8 \t     100\t {ms * 1e6:.0f} ns/op\n" for n, ms in build.times.items()
    ]
    header = f"goos: linux\ngoarch: amd64\npkg: example.test/m\ncpu: {build.cpu}\n"
    return header + "".join(lines) + "PASS\nok  \texample.test/m\t1.2s\n"


def criterion(build):
    return "".join(
        f"Benchmarking {name}\nBenchmarking {name}: Warming up for 3.0000 s\n"
        f"{name:<24}time:   [{ms * 0.99:.4f} ms {ms:.6f} ms {ms * 1.01:.4f} ms]\n"
        "                        change: [-1.0% +0.1% +1.2%] (p = 0.79 > 0.05)\n\n"
        for name, ms in build.times.items()
    )


def data_js(*builds, tool="customSmallerIsBetter", unit="ms", suites=("Suite",)):
    entries = [
        {
            "commit": {"id": build.commit},
            "date": int(build.time.timestamp() * 1000),
            "tool": tool,
            "benches": [{"name": n, "value": v, "unit": unit} for n, v in build.times.items()],
        }
        for build in builds
    ]
    document = {"lastUpdate": 1, "repoUrl": "", "entries": dict.fromkeys(suites, entries)}
    return "window.BENCHMARK_DATA = " + json.dumps(document, indent=2)


WRITERS = [pytest_benchmark, google_benchmark, jmh, asv, hyperfine, go, criterion, data_js]
WITH_TIMES = [pytest_benchmark, google_benchmark, asv, data_js]
SUFFIXES = {go: ".txt", criterion: ".log", data_js: "/data.js"}


def write_run(folder, writer, build, name=None):
    """A file that has a time is named by its commit alone, and so sorts in no useful order."""
    name = (
        name or build.commit[:8]
        if name or writer in WITH_TIMES
        else f"{build.number}-{build.commit[:8]}"
    )
    path = folder / (name + SUFFIXES.get(writer, ".json"))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(writer(build))
    return path
