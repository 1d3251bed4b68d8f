"""Reading delimited text, JSON and workbooks, and joining their files into one typed table."""

import math
import warnings
from collections import defaultdict
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import polars as pl

from ecp_polars.errors import EcpWarning, InputError, NoRowsError, UnfinishedError, warn
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.reading.cells import FILE, ROW, Cells, frame
from ecp_polars.reading.columns.conversion import ColumnParser
from ecp_polars.reading.delimited.content import Content
from ecp_polars.reading.delimited.parse import read_delimited
from ecp_polars.reading.documents.read import read_json
from ecp_polars.reading.excel import read_workbook
from ecp_polars.reading.files.encoding import as_utf8
from ecp_polars.reading.files.missing_columns import Part, check_missing_columns
from ecp_polars.reading.files.sources import File
from ecp_polars.reading.options import ReadOptions, Wanted, normalised
from ecp_polars.runtime.notices import list_first_few

MIN_SUMMED_VALUES = 10  # with fewer distinct values, the last may equal their sum by chance
SUM_TOLERANCE = 1e-4  # the relative error that rounding may leave in a total


def read_text(files: list[File], wanted: Wanted, options: ReadOptions) -> Cells:
    """Read the files. If only a partly written last line is at fault, raise `UnfinishedError`."""
    try:
        return _read_and_join(files, wanted, options)
    except InputError as error:
        if not isinstance(error, UnfinishedError) and _is_cut_short(files, wanted, options):
            raise UnfinishedError(str(error)) from error
        raise


def _is_cut_short(files: list[File], wanted: Wanted, options: ReadOptions) -> bool:
    """Say whether some last lines lack a line feed, and the files are valid without them."""
    trimmed, is_cut = [], False
    try:
        for stored in files:
            file, format = stored.opened(options)
            if format != "csv":
                return False
            data = file.read()
            is_cut |= not data.endswith(b"\n")
            trimmed.append(replace(file, content=data[: data.rfind(b"\n") + 1]))
        if is_cut:
            with warnings.catch_warnings(action="ignore", category=EcpWarning):
                _read_and_join(trimmed, wanted, options)
    except InputError as error:
        return is_cut and isinstance(error, UnfinishedError)
    return is_cut


def _read_and_join(files: list[File], wanted: Wanted, options: ReadOptions) -> Cells:
    paths, parts = _read_each(files, wanted, options)
    tables = [
        part.table.hstack([pl.repeat(index, part.table.height, eager=True).alias(FILE)])
        for index, part in enumerate(parts)
    ]
    if len(tables) > 1:
        tables = _align_columns(tables)
    joined = parts[0]._replace(
        table=pl.concat(tables, how="diagonal_relaxed") if tables[1:] else tables[0],
        header=list(dict.fromkeys(name for part in parts for name in part.header)),
        decimal_marks=frozenset().union(*(part.decimal_marks for part in parts)),
    )
    typed = ColumnParser(joined, paths, options).run(wanted)
    _warn_of_unlabelled_total(typed, joined.table[ROW], paths[-1], wanted)
    if len(tables) > 1:
        starts = accumulate((table.height for table in tables), initial=0)
        slices = [
            Part(path, typed.slice(start, table.height).lazy(), table.columns)
            for path, start, table in zip(paths, starts, tables, strict=False)
        ]
        check_missing_columns(slices, typed.schema, wanted)
    return joined._replace(table=typed)


def _read_each(
    files: list[File], wanted: Wanted, options: ReadOptions
) -> tuple[list[str], list[Cells]]:
    """Return each file's path and cells. An empty query result is skipped, unless all are empty."""
    paths, parts, empty = [], [], {}
    for file in files:
        try:
            parts.append(_complete_header(_read_file(file, wanted, options), file, wanted))
            paths.append(file.path)
        except NoRowsError as error:
            empty[file.path] = error
    if not parts:
        raise next(iter(empty.values()))
    if empty:
        warn(f"There are no rows in {list_first_few(list(empty))}, so the table may have a gap.")
    return paths, parts


def _read_file(stored: File, wanted: Wanted, options: ReadOptions) -> Cells:
    file, format = stored.opened(options)
    path = file.path
    if format == "xlsx":
        return read_workbook(file.read(), path, wanted, options)
    if format == "ndjson":
        return read_json(as_utf8(file.read(), path, options.encoding), path, wanted, options)
    if format != "csv":
        raise InputError(f"{path} is {format}, unlike the files before it. Use a narrower glob.")
    is_local = file.content is None and file.filesystem is None
    content = Content.on_disk(Path(path)) if is_local and options.encoding is None else None
    content = content or Content.in_memory(as_utf8(file.read(), path, options.encoding))
    return read_delimited(content, path, wanted, options)


def _complete_header(cells: Cells, file: File, wanted: Wanted) -> Cells:
    """Add the file's Hive partitions as columns, and give the wanted columns the caller's names."""
    table, header = cells.table, cells.header
    if partitions := {k: v for k, v in file.partitions().items() if k not in header}:
        table = table.with_columns(pl.lit(v, pl.String).alias(k) for k, v in partitions.items())
        header = [*header, *partitions]
    renames = wanted.renames(header)
    header = [renames.get(name, name) for name in header]
    try:
        wanted.require(header)
    except InputError as error:
        raise InputError(f"In {file.path}: {error}") from None
    if any(old != new for old, new in renames.items()):
        table = table.rename(renames)
    return cells._replace(table=table, header=header, keys=[renames.get(k, k) for k in cells.keys])


def _align_columns(tables: list[pl.DataFrame]) -> list[pl.DataFrame]:
    """Name each column as the first file does, and make it text if the files' types conflict."""
    first_names: dict[str, str] = {}
    dtypes: dict[str, set[pl.DataType]] = defaultdict(set)
    renamed = []
    for table in tables:
        columns, header = {}, set(table.columns)
        for column in table:
            first = first_names.setdefault(normalised(column.name), column.name)
            name = column.name if first in header else first
            # The type of a column that is all null is arbitrary, so it must not cause a conflict.
            columns[name] = unnamed(column) if column.count() else pl.Series([None] * len(column))
            dtypes[name] |= {column.dtype} if column.count() else set()
        renamed.append(columns)

    def cast(name: str, column: pl.Series) -> pl.Series:
        found = dtypes[name]
        agree = len(found) == 1 or (found and all(dtype.is_numeric() for dtype in found))
        return column if agree or column.dtype.is_nested() else column.cast(pl.String)

    return [frame({name: cast(name, c) for name, c in columns.items()}) for columns in renamed]


def _warn_of_unlabelled_total(
    table: pl.DataFrame, row_numbers: pl.Series, path: str, wanted: Wanted
) -> None:
    """Warn if the last numeric column ends with the sum of its other values."""
    keys = {*wanted.labels, *wanted.times}
    numbers = [c for c in table.get_columns() if c.dtype.is_numeric() and c.name not in keys]
    if not numbers or table.height <= MIN_SUMMED_VALUES or not (column := numbers[-1])[-1]:
        return
    others = unnamed(column).head(-1)
    is_sum = math.isclose(others.sum(), column[-1], rel_tol=SUM_TOLERANCE)
    if is_sum and others.n_unique() >= MIN_SUMMED_VALUES:
        warn(
            f"In row {row_numbers[-1]} of {path}, {column.name!r} is the sum of the others. If "
            "that row is a total, remove it."
        )
