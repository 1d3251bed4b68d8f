"""Files of text and workbooks, read as one typed table."""

import math
import warnings
from collections import defaultdict
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import polars as pl

from ecp_polars.errors import EcpWarning, InputError, NoRowsError, UnfinishedError, warn
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.reading.cells import FILE, PLACE, Cells, frame
from ecp_polars.reading.columns.conversion import Typist
from ecp_polars.reading.delimited.content import Content
from ecp_polars.reading.delimited.parse import read_delimited
from ecp_polars.reading.documents.read import read_json
from ecp_polars.reading.excel import sheet_as_text, unmerged
from ecp_polars.reading.files.continuity import Part, check_columns_go_on
from ecp_polars.reading.files.encoding import as_utf8
from ecp_polars.reading.files.sources import File
from ecp_polars.reading.options import ReadOptions, Wanted, folded
from ecp_polars.runtime.notices import some_of

FEWEST_SUMMED, SUM_ERROR = 10, 1e-4  # different numbers; and the relative error of their rounding


def read_text(files: list[File], wanted: Wanted, options: ReadOptions) -> Cells:
    """Read the files, and tell a fault in a line that is still being written from any other."""
    try:
        return _read_whole(files, wanted, options)
    except UnfinishedError:
        raise
    except InputError as error:
        if _reads_without_open_lines(files, wanted, options):
            raise UnfinishedError(str(error)) from error
        raise


def _reads_without_open_lines(files: list[File], wanted: Wanted, options: ReadOptions) -> bool:
    """Say whether the files are sound but for last lines that have no end."""
    whole, is_cut = [], False
    try:
        for stored in files:
            file, format = stored.opened(options)
            if format != "csv":
                return False
            data = file.read()
            is_cut |= not data.endswith(b"\n")
            whole.append(replace(file, content=data[: data.rfind(b"\n") + 1]))
        if is_cut:
            with warnings.catch_warnings(action="ignore", category=EcpWarning):
                _read_whole(whole, wanted, options)
    except UnfinishedError:
        return is_cut
    except InputError:
        return False
    return is_cut


def _read_whole(files: list[File], wanted: Wanted, options: ReadOptions) -> Cells:
    files, parts = _those_with_rows(files, wanted, options)
    tables = [
        part.table.hstack([pl.repeat(index, part.table.height, eager=True).alias(FILE)])
        for index, part in enumerate(parts)
    ]
    if len(tables) > 1:
        tables = _alike(tables)
    joined = parts[0]._replace(
        table=pl.concat(tables, how="diagonal_relaxed") if tables[1:] else tables[0],
        header=list(dict.fromkeys(name for part in parts for name in part.header)),
        marks=frozenset().union(*(part.marks for part in parts)),
    )
    paths = [file.path for file in files]
    typed = Typist(joined, paths, options).typed(wanted)
    _tell_of_a_sum(typed, joined.table[PLACE], paths[-1], wanted)
    if len(files) > 1:
        starts = accumulate((own.height for own in tables), initial=0)
        slices = [
            Part(path, typed.slice(start, own.height).lazy(), own.columns)
            for path, start, own in zip(paths, starts, tables, strict=False)
        ]
        needed = [c.name for c in typed if wanted.all_numbers and c.dtype.is_numeric()]
        check_columns_go_on(slices, [*wanted.names, *needed], wanted)
    return joined._replace(table=typed)


def _those_with_rows(
    files: list[File], wanted: Wanted, options: ReadOptions
) -> tuple[list[File], list[Cells]]:
    """Read each file. A query that found nothing is passed over, unless all did."""
    kept, parts, empty = [], [], {}
    for file in files:
        try:
            parts.append(_with_its_names(_read_one(file, wanted, options), file, wanted))
            kept.append(file)
        except NoRowsError as error:
            empty[file.path] = error
    if not parts:
        raise next(iter(empty.values()))
    if empty:
        warn(f"There are no rows in {some_of(list(empty))}, so the table may have a gap.")
    return kept, parts


def _tell_of_a_sum(table: pl.DataFrame, places: pl.Series, path: str, wanted: Wanted) -> None:
    """Warn of a last row that totals the others, although nothing labels it so."""
    roles = {*wanted.labels, *wanted.times}
    numbers = [c for c in table.get_columns() if c.dtype.is_numeric() and c.name not in roles]
    if not numbers or table.height <= FEWEST_SUMMED or not (last := numbers[-1])[-1]:
        return
    others = unnamed(last).head(-1)
    is_sum = math.isclose(others.sum(), last[-1], rel_tol=SUM_ERROR)
    if is_sum and others.n_unique() >= FEWEST_SUMMED:
        warn(
            f"In row {places[-1]} of {path}, {last.name!r} is the sum of the others. If that row "
            "is a total, remove it."
        )


def _read_one(stored: File, wanted: Wanted, options: ReadOptions) -> Cells:
    file, format = stored.opened(options)
    if format == "xlsx":
        text = sheet_as_text(file.read(), file.path, options.sheet, wanted)
        cells = read_delimited(Content.of(text), file.path, wanted, replace(options, separator=","))
        renames = wanted.renames(cells.header)
        keys = [n for n, own in renames.items() if own in wanted.labels and own not in wanted.kept]
        return unmerged(cells, keys, file.path)
    if format not in ("csv", "ndjson"):
        raise InputError(
            f"{file.path} is {format}, unlike the files before it. Use a narrower glob."
        )
    is_local = file.content is None and file.filesystem is None
    if format == "csv" and is_local and options.encoding is None:
        content = Content.on_disk(Path(file.path))
        if content is not None:
            return read_delimited(content, file.path, wanted, options)
    text = as_utf8(file.read(), file.path, options.encoding)
    if format == "csv":
        return read_delimited(Content.of(text), file.path, wanted, options)
    return read_json(text, file.path, wanted, options)


def _with_its_names(cells: Cells, file: File, wanted: Wanted) -> Cells:
    """Add the columns that its folders name, and spell the wanted ones as the caller does."""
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
    if any(name != own for name, own in renames.items()):
        table = table.rename(renames)
    return cells._replace(table=table, header=header, keys=[renames.get(k, k) for k in cells.keys])


def _alike(tables: list[pl.DataFrame]) -> list[pl.DataFrame]:
    """Give later files' columns the first spelling of their names, and text where types clash."""
    spellings: dict[str, str] = {}
    dtypes: dict[str, set[pl.DataType]] = defaultdict(set)
    renamed = []
    for table in tables:
        columns, own = {}, set(table.columns)
        for column in table:
            first = spellings.setdefault(folded(column.name), column.name)
            name = column.name if first in own else first
            # A column with no cells says nothing of its type.
            columns[name] = unnamed(column) if column.count() else pl.Series([None] * len(column))
            dtypes[name] |= {column.dtype} if column.count() else set()
        renamed.append(columns)

    def cast(name: str, column: pl.Series) -> pl.Series:
        kinds = dtypes[name]
        is_alike = len(kinds) == 1 or (kinds and all(own.is_numeric() for own in kinds))
        return column if is_alike or column.dtype.is_nested() else column.cast(pl.String)

    return [frame({name: cast(name, own) for name, own in columns.items()}) for columns in renamed]
