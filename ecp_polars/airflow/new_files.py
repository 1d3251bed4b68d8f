"""Reading only those of a source's files that a stream's ledger has not read to their end."""

import hashlib
from collections.abc import Collection, Sequence
from contextlib import suppress

import polars as pl

from ecp_polars.airflow.context import RunTimes
from ecp_polars.errors import InputError
from ecp_polars.frames.arguments.times import Period
from ecp_polars.reading.files.sources import File
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import open_files

HASH_DIGITS = 20


def read_new_files(
    files: Sequence[File],
    consumed: Collection[str],
    wanted: Wanted,
    options: ReadOptions,
    times: RunTimes,
) -> tuple[pl.LazyFrame | None, list[str]]:
    """Return the rows of the new and changed files, if any, and the files consumed after those."""
    # The hashes are taken first, so a file that grows while it is read will be read again.
    hashes = {file.path: _hash(file, options, times) for file in files}
    new = [file for file in files if hashes[file.path] not in consumed]
    if not new:
        return None, sorted(hashes.values())
    rows = open_files(new, wanted, options).rows
    unfinished = {file.path for file in _with_later_rows(new, rows, wanted, options, times)}
    return rows, sorted(text for path, text in hashes.items() if path not in unfinished)


def _hash(file: File, options: ReadOptions, times: RunTimes) -> str:
    """Hash a file's name and version, and how it is read."""
    text = repr((file.path, file.version(), options, str(times.since)))
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:HASH_DIGITS]


def _with_later_rows(
    files: Sequence[File], rows: pl.LazyFrame, wanted: Wanted, options: ReadOptions, times: RunTimes
) -> list[File]:
    """Find by bisection the files that have rows past the run's end, which a later run needs."""
    time = wanted.times[0]
    dtype = rows.collect_schema()[time]
    if (end := times.period(dtype).high) is None:
        return []
    is_later = Period(low=end).contains(time, dtype)
    later, total = rows.select(later=is_later.sum(), total=pl.len()).collect().row(0)
    if not later or later == total or len(files) == 1:
        return list(files) if later else []
    found = []
    for half in (files[: len(files) // 2], files[len(files) // 2 :]):
        unfinished = list(half)
        with suppress(InputError):  # some files are ambiguous by themselves, and are read again
            part = open_files(half, wanted, options).rows
            unfinished = _with_later_rows(half, part, wanted, options, times)
        found += unfinished
    return found
