"""Recognising the files of benchmark tools, and reading their runs."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import PurePath
from typing import Any, NamedTuple, TypeVar

from ecp_polars.errors import InputError, UnfinishedError
from ecp_polars.reading.benchmarks import json_tools, text_tools
from ecp_polars.reading.benchmarks.order import with_commits_from_names
from ecp_polars.reading.benchmarks.runs import Run
from ecp_polars.reading.documents.read import NEXT_DOCUMENT, decode_documents
from ecp_polars.reading.files.encoding import as_utf8
from ecp_polars.reading.files.sources import File
from ecp_polars.reading.options import ReadOptions

T = TypeVar("T")

SEARCHED_BYTES = 2**16  # at the start of a file, where a build's messages may precede the results
SEARCHED_FILES = 3  # of a folder, so that a damaged first file does not hide what the others are
ASV_UNITS_FILE, ASV_MACHINE_FILE = "benchmarks.json", "machine.json"

_TABLE_NAME = re.compile(r"\.(csv|tsv|ndjson|jsonl)(\.\w+)?$", re.IGNORECASE)
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_ASSIGNMENT = re.compile(r"\A\s*window\.BENCHMARK_DATA\s*=|;\s*\Z")
_DAMAGE = (
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    OverflowError,
    OSError,
    RecursionError,
)


class Tool(NamedTuple):
    """A benchmark tool's format."""

    name: str
    signs: Sequence[str]  # patterns, all of which the start of a file has
    read: Callable[..., list[Run]]  # from the decoded document, or from the lines
    is_json: bool = True


_OBJECT = r"\A\s*\{"
TOOLS = [
    Tool(
        "github-action-benchmark",
        [r'\A\s*window\.BENCHMARK_DATA|\A\s*\{\s*"lastUpdate":\s*\d+,\s*"repoUrl"'],
        json_tools.action_history,
    ),
    Tool(
        "pytest-benchmark",
        [_OBJECT, r'"machine_info":', r'"benchmarks":'],
        json_tools.pytest_benchmark,
    ),
    Tool(
        "Google Benchmark",
        [_OBJECT, r'"context":', r'"benchmarks":', r'"real_time":'],
        json_tools.google_benchmark,
    ),
    Tool("asv", [_OBJECT, r'"commit_hash":', r'"env_name":', r'"results":'], json_tools.asv),
    Tool(
        "hyperfine",
        [r'\A\s*\{\s*"results":\s*\[', r'"command":', r'"mean":', r'"median":'],
        json_tools.hyperfine,
    ),
    Tool("JMH", [r"\A\s*\[", r'"benchmark":', r'"primaryMetric":'], json_tools.jmh),
    Tool("go test", [r"(?m)^goos: \w|^Benchmark\S*\s+\d+\s+[\d.]+ ns/op"], text_tools.go, False),
    Tool(
        "Criterion",
        [r"(?m)time:   \[\d|^Benchmarking .*: Warming up|^test .* bench: +\d"],
        text_tools.criterion,
        False,
    ),
]


def tool_of(files: Sequence[File], options: ReadOptions) -> Tool | None:
    """Return the benchmark tool that wrote the files, if one did, and no option says otherwise."""
    if options.input_format or options.sheet or options.separator:
        return None
    candidates = [f for f in files if not (_is_asv_description(f) or _TABLE_NAME.search(f.path))]
    for file in candidates[:SEARCHED_FILES]:
        start = file.read(SEARCHED_BYTES)
        # Without its zeros and its byte order mark, ASCII looks the same in every encoding.
        if tool := _recognise(start.replace(b"\0", b"").decode(errors="ignore").lstrip("\ufeff")):
            return tool
    return None


def read_runs(files: Sequence[File], tool: Tool, options: ReadOptions) -> list[Run]:
    """Read the runs of all the files, of which some are known to be from `tool`."""
    units: dict[str, str] = {}
    for file in files:
        if tool.read is json_tools.asv and PurePath(file.path).name == ASV_UNITS_FILE:
            for described in _parsed(file.path, _text(file, options), tool, json_tools.asv_units):
                units |= described
    runs = []
    for file in files:
        if tool.read is json_tools.asv and _is_asv_description(file):
            continue
        text = _text(file, options)
        writer = _recognise(text[:SEARCHED_BYTES]) or tool
        read = partial(writer.read, units=units) if writer.read is json_tools.asv else writer.read
        found = [
            run for part in _parsed(file.path, text, writer, read) for run in part if run.results
        ]
        if not found:
            raise InputError(f"{file.path} has no results of {writer.name}. Mend it, or remove it.")
        runs += [run._replace(path=file.path) for run in found]
    return with_commits_from_names(runs)


def _is_asv_description(file: File) -> bool:
    """Say whether a file that was listed in a folder has a name that asv gives no results."""
    return file.root is not None and PurePath(file.path).name in (ASV_UNITS_FILE, ASV_MACHINE_FILE)


def _recognise(start: str) -> Tool | None:
    start = _COLOUR.sub("", start)
    start = start[skipped.end() :] if (skipped := NEXT_DOCUMENT.match(start)) else ""
    is_json = re.match(r'\s*(\{\s*"|\[\s*\{|window\.)', start) is not None
    tools = (tool for tool in TOOLS if tool.is_json == is_json)
    return next((tool for tool in tools if all(re.search(s, start) for s in tool.signs)), None)


def _text(file: File, options: ReadOptions) -> str:
    return as_utf8(file.opened(options)[0].read(), file.path, options.encoding).decode()


def _parsed(path: str, text: str, tool: Tool, read: Callable[[Any], T]) -> list[T]:
    """Apply a reader, and turn whatever goes wrong into an error that names the file.

    Return its result for each document, since runs may have been appended to one file.
    """
    documents = decode_documents(_ASSIGNMENT.sub("", text), path) if tool.is_json else []
    try:
        return [read(each) for each in documents] if tool.is_json else [read(_lines(text))]
    except EOFError as error:
        raise UnfinishedError(f"{path} is cut off, as output of {tool.name}: {error}.") from error
    except _DAMAGE as error:
        cause = f"it lacks the field {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged, or is not from {tool.name}: {cause}.") from error


def _lines(text: str) -> list[str]:
    if "\0" in text:
        raise ValueError("it has zero bytes among its text")
    # A terminal's progress messages end with a carriage return alone.
    return [line.rstrip() for line in _COLOUR.sub("", text).splitlines()]
