"""JSON that is many records, which Polars parses."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress

import polars as pl

from ecp_polars.frames.arguments.names import column_named, unnamed
from ecp_polars.reading.cells import Cells, frame
from ecp_polars.reading.documents.shapes import with_inner_rows
from ecp_polars.reading.files.limits import check_size
from ecp_polars.reading.options import Wanted, folded

FIRST_RECORDS = 100  # whose fields are usually those of all
PLAIN_FIELDS = 1000  # more may be a new one in each record, which Polars would spread over all
KEYED_BYTES = 2**18  # at each end, in which to count the names of fields
_KEY = re.compile(rb'"([^"\\]*+)"\s*:')
_PROMETHEUS = re.compile(rb'"resultType"\s*:\s*"(matrix|vector)"')


def plain_records(data: bytes, path: str, wanted: Wanted) -> Cells | None:
    """Return the fields of NDJSON or of an array, unless its records hold tables of their own."""
    is_array = re.match(rb"\s*\[\s*\{", data) is not None
    if not is_array and not re.match(rb"\s*\{[^\n]*\}\s*\n\s*\{", data):
        return None
    if _PROMETHEUS.search(data, 0, KEYED_BYTES):
        return None
    if len(set(_KEY.findall(data[:KEYED_BYTES] + data[-KEYED_BYTES:]))) > PLAIN_FIELDS:
        return None
    try:
        if not is_array and (named := _named_fields(data, wanted)) is not None:
            return named
        table = pl.read_json(data, infer_schema_length=None) if is_array else _lines(data, path)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return None
    columns = _flat(table, wanted)
    lengths = (own.list.len().sum() for own in columns.values() if own.dtype == pl.List)
    may_hold_rows = any(length > table.height for length in lengths)
    if may_hold_rows and with_inner_rows(table.head(FIRST_RECORDS).to_dicts(), wanted) is not None:
        return None
    return Cells(frame(columns), list(columns))


def _named_fields(data: bytes, wanted: Wanted) -> Cells | None:
    """Read only the wanted fields of NDJSON, if its first records have them all."""
    if wanted.all_numbers or wanted.others or wanted.clocks:
        return None
    scan = pl.scan_ndjson(data, infer_schema_length=FIRST_RECORDS)
    empty = pl.DataFrame(schema=scan.collect_schema())
    header = list(_flat(empty, wanted))
    named = wanted.renames(header)
    roots = [own.name for own in empty if named.keys() & _flat(own.to_frame(), wanted)]
    if len(named) == len(wanted.names):
        with suppress(pl.exceptions.ComputeError):
            columns = _flat(scan.select(map(column_named, roots)).collect(), wanted)
            return Cells(frame({name: columns[name] for name in named}), header)
    return None


def _lines(data: bytes, path: str) -> pl.DataFrame:
    """Read NDJSON. Polars is four times faster if the first records settle the fields."""
    with suppress(pl.exceptions.ComputeError):
        table = pl.read_ndjson(data, infer_schema_length=FIRST_RECORDS)
        # It would drop a field that comes later, and then fewer are filled than the file names.
        if sum(map(_filled, table)) == data.count(b'":'):
            return table
    scan = pl.scan_ndjson(data, infer_schema_length=None)
    check_size(path, data.count(b"\n"), len(scan.collect_schema()), len(data))
    return scan.collect()


def _filled(column: pl.Series) -> int:
    """Count the values of a field, and of those inside it."""
    if column.dtype != pl.Struct:
        return column.count()
    return column.count() + sum(map(_filled, unnamed(column).struct.unnest()))


def _flat(table: pl.DataFrame, wanted: Wanted) -> dict[str, pl.Series]:
    whole = set(map(folded, wanted.names))
    return dict(pair for column in table for pair in _fields(column.name, column, whole))


def _fields(
    name: str, column: pl.Series, whole: Collection[str]
) -> Iterator[tuple[str, pl.Series]]:
    """Yield the fields inside a column, unless it is wanted as a whole."""
    if column.dtype != pl.Struct or folded(name) in whole:
        yield name, unnamed(column)
        return
    for field in unnamed(column).struct.unnest():
        yield from _fields(f"{name}.{field.name}", field, whole)
