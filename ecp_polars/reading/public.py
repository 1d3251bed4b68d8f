"""The reader as a function."""

import os
from collections.abc import Sequence
from typing import IO, Any, Unpack

import polars as pl

from ecp_polars.errors import InputTypeError
from ecp_polars.options.docstrings import arguments_of, explained
from ecp_polars.reading.cells import frame
from ecp_polars.reading.columns.epochs import likely_times
from ecp_polars.reading.options import ReadKeywords, ReadOptions, Wanted
from ecp_polars.reading.reader import name_of, open_table, reading

Names = str | Sequence[str] | None


@explained(options=arguments_of(ReadOptions))
def read_table(
    source: str | os.PathLike[str] | bytes | IO[Any],
    columns: Names = None,
    *,
    by: Names = None,
    order_by: Names = None,
    **options: Unpack[ReadKeywords],
) -> pl.DataFrame:
    """Read a table as the command line does, and work out how it is spelt.

    Numbers, amounts and times that are written as text get their types. The rows keep their order.

    Parameters
    ----------
    source
        A file, folder, glob or URL, a file's bytes, or an open file.
    columns
        The columns to read, besides `by` and `order_by`. By default, all.
    by
        Keys, which stay as they are written even if they look like numbers.
    order_by
        Columns of times, numbers or versions. A cell that is none is an error.

    Examples
    --------
    >>> export = b"Latency by day\\n\\nday;p95\\n13.01.2024;850 ms\\n14.01.2024;912,5 ms\\n"
    >>> read_table(export).rows()
    [(datetime.date(2024, 1, 13), 850.0), (datetime.date(2024, 1, 14), 912.5)]
    """
    spelling = ReadOptions.from_keywords(options)
    chosen, keys = _listed("columns", columns), _listed("by", by)
    times = _listed("order_by", order_by)
    wanted = Wanted((), keys, times, unnamed=False, others=columns is None, chosen=chosen)
    source = _opened(source)
    table = open_table(source, wanted, spelling)
    with reading(name_of(source)):
        read = {column.name: column for column in table.rows.collect()}
    for name, column in read.items():
        if not table.is_typed and name not in keys and (dated := likely_times(column)) is not None:
            read[name] = dated
    order = [*table.header, *read] if columns is None else [*keys, *times, *chosen]
    return frame({name: read[name] for name in order if name in read})


def _listed(argument: str, given: Names) -> list[str]:
    names = [given] if isinstance(given, str) else given or []
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputTypeError(f"{argument} takes the names of columns, not {given!r}.")
    return list(names)


def _opened(source: object) -> str | bytes:
    if isinstance(source, str | bytes):
        return source
    if isinstance(source, os.PathLike):
        return os.fsdecode(source)
    if not hasattr(source, "read"):
        raise InputTypeError(
            f"source takes a path, bytes or an open file, not {type(source).__name__}."
        )
    content: str | bytes = source.read()
    return content.encode() if isinstance(content, str) else content
