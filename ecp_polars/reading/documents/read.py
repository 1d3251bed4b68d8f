"""From JSON to flat columns. Polars parses lists of records, and Python all other documents."""

import json
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, UnfinishedError, warn
from ecp_polars.frames.arguments.names import column_named, unnamed
from ecp_polars.reading.cells import ROW, Cells, frame
from ecp_polars.reading.documents.shapes import explode_series, find_table, flatten_record
from ecp_polars.reading.files.limits import MAX_JSON_DEPTH, check_size
from ecp_polars.reading.options import ReadOptions, Wanted, normalised

SAMPLE_RECORDS = 100  # the first records, which usually have every field
SAMPLE_BYTES = 2**18  # at each end of a file, in which field names are counted
# With more names, each record may have a new field, and Polars would allocate a column for each.
MAX_POLARS_FIELDS = 1000

_FIELD_NAME = re.compile(rb'"([^"\\]*+)"\s*:')
_PROMETHEUS = re.compile(rb'"resultType"\s*:\s*"(matrix|vector)"')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STRING = re.compile(rb'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*+"')
# Skips the spaces, commas, comments and Markdown code fences before a document.
NEXT_DOCUMENT = re.compile(r"(?:[\s,\x1e]|(?://|#|```).*)*+(?!\Z)")
_DTYPES: list[tuple[set[type], type[pl.DataType]]] = [
    ({bool}, pl.Boolean),
    ({int}, pl.Int64),
    ({int, float}, pl.Float64),
]


def read_json(data: bytes, path: str, wanted: Wanted, options: ReadOptions) -> Cells:
    """Return the table in UTF-8 JSON. A nested field is named by its path, such as data.value."""
    if _depth(data) > MAX_JSON_DEPTH and _depth(_STRING.sub(b"", data)) > MAX_JSON_DEPTH:
        limit = f"{MAX_JSON_DEPTH} levels deep, which is the limit"
        raise InputError(f"{path} nests more than {limit}.")
    cells = _read_with_polars(data, path, wanted) or _read_with_python(data, path, wanted, options)
    numbered = cells.table.with_row_index(ROW, 1)
    return cells._replace(table=_drop_unrelated_records(numbered, path, wanted))


def _depth(data: bytes) -> int:
    """Return an upper bound on the depth of nesting. Brackets inside strings can add to it."""
    brackets = np.frombuffer(data.translate(None, _NOT_BRACKETS), np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    levels = np.where(opens, 1, -1).astype(np.int32).cumsum(dtype=np.int32)
    return int((levels - np.minimum.accumulate(levels)).max(initial=0) + (levels[:1] > 0).sum())


def _read_with_polars(data: bytes, path: str, wanted: Wanted) -> Cells | None:
    """Read NDJSON or an array of records. Return None unless each record is one row."""
    is_array = re.match(rb"\s*\[\s*\{", data) is not None
    if not is_array and not re.match(rb"\s*\{[^\n]*\}\s*\n\s*\{", data):
        return None
    names = set(_FIELD_NAME.findall(data[:SAMPLE_BYTES] + data[-SAMPLE_BYTES:]))
    if len(names) > MAX_POLARS_FIELDS or _PROMETHEUS.search(data, 0, SAMPLE_BYTES):
        return None
    try:
        if not is_array and wanted.only_named and (named := _read_named_fields(data, wanted)):
            return named
        table = pl.read_json(data, infer_schema_length=None) if is_array else _ndjson(data, path)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return None
    columns = _unnest(table, wanted)
    has_lists = any(c.list.len().sum() > len(c) for c in columns.values() if c.dtype == pl.List)
    if has_lists and explode_series(table.head(SAMPLE_RECORDS).to_dicts(), wanted):
        return None
    return Cells(frame(columns), list(columns))


def _read_named_fields(data: bytes, wanted: Wanted) -> Cells | None:
    """Read only the named fields of NDJSON, if its first records have them all."""
    scan = pl.scan_ndjson(data, infer_schema_length=SAMPLE_RECORDS)
    empty = pl.DataFrame(schema=scan.collect_schema())
    header = list(_unnest(empty, wanted))
    named = wanted.renames(header)
    roots = [column.name for column in empty if named.keys() & _unnest(column.to_frame(), wanted)]
    if len(named) == len(wanted.names):
        with suppress(pl.exceptions.ComputeError):
            columns = _unnest(scan.select(map(column_named, roots)).collect(), wanted)
            return Cells(frame({name: columns[name] for name in named}), header)
    return None


def _ndjson(data: bytes, path: str) -> pl.DataFrame:
    """Read all fields. Polars is four times faster if it infers them from the first records."""
    with suppress(pl.exceptions.ComputeError):
        table = pl.read_ndjson(data, infer_schema_length=SAMPLE_RECORDS)
        # Polars drops a field that first appears later. The file then has more names than values.
        if sum(map(_count_values, table)) == data.count(b'":'):
            return table
    scan = pl.scan_ndjson(data, infer_schema_length=None)
    check_size(path, data.count(b"\n"), len(scan.collect_schema()), len(data))
    return scan.collect()


def _count_values(column: pl.Series) -> int:
    """Count the non-null values of a field and of the fields nested in it."""
    nested = unnamed(column).struct.unnest().get_columns() if column.dtype == pl.Struct else []
    return column.count() + sum(map(_count_values, nested))


def _unnest(table: pl.DataFrame, wanted: Wanted) -> dict[str, pl.Series]:
    """Return the innermost fields by their paths. A struct that the caller names stays whole."""
    whole = set(map(normalised, wanted.names))
    return dict(pair for column in table for pair in _leaves(column.name, column, whole))


def _leaves(
    name: str, column: pl.Series, whole: Collection[str]
) -> Iterator[tuple[str, pl.Series]]:
    if column.dtype != pl.Struct or normalised(name) in whole:
        yield name, unnamed(column)
        return
    for field in unnamed(column).struct.unnest():
        yield from _leaves(f"{name}.{field.name}", field, whole)


def _read_with_python(data: bytes, path: str, wanted: Wanted, options: ReadOptions) -> Cells:
    documents = decode_documents(data.decode(), path)
    found = find_table(documents[0] if len(documents) == 1 else documents, path, wanted, options)
    records = [dict(flatten_record(record)) for record in found.records]
    names = dict.fromkeys(name for record in records for name in record)
    check_size(path, len(records), len(names), len(data))
    table = frame({_encodable(name): _to_series([r.get(name) for r in records]) for name in names})
    return Cells(table, table.columns, keys=found.keys)


def decode_documents(text: str, path: str) -> list[Any]:
    """Return the JSON values that follow one another, whether or not each has a line to itself."""
    decoder = json.JSONDecoder(parse_constant=lambda name: None if name == "NaN" else float(name))
    documents, offset = [], 0
    while start := NEXT_DOCUMENT.match(text, offset):
        try:
            document, offset = decoder.raw_decode(text, start.end())
        except json.JSONDecodeError as error:
            # If no bracket closes after the error, the file is probably still being written.
            error_type = InputError if re.search(r"[}\]]", text[error.pos :]) else UnfinishedError
            where = f"Line {error.lineno} of {path} is not JSON at character {error.colno}"
            raise error_type(f"{where}: {error.msg}.") from error
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not JSON that can be read: {error}") from error
        documents.append(document)
    return documents


def _to_series(values: list[Any]) -> pl.Series:
    """Return booleans or numbers if all values are such, and otherwise text."""
    found = set(map(type, values)) - {type(None)}
    for types, dtype in _DTYPES:
        if found and found <= types:
            with suppress(OverflowError, TypeError):
                return pl.Series(values, dtype=dtype)
    texts = [_encodable(v) if type(v) is str else v if v is None else json.dumps(v) for v in values]
    return pl.Series(texts, dtype=pl.String)


def _encodable(text: str) -> str:
    """Replace any lone surrogate, which JSON can contain and UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _drop_unrelated_records(table: pl.DataFrame, path: str, wanted: Wanted) -> pl.DataFrame:
    """Drop the records that have neither a time nor a value, such as a log's other messages."""
    renames = wanted.renames(table.columns)
    times = [stored for stored, name in renames.items() if name in wanted.times]
    if not any(table[name].has_nulls() for name in times):
        return table
    values = [stored for stored, name in renames.items() if name in wanted.values]
    values = values or [c.name for c in table if c.dtype.is_numeric() and c.name != ROW]
    kept = table.filter(~pl.all_horizontal(column_named(n).is_null() for n in {*times, *values}))
    if dropped := table.height - kept.height:
        warn(f"{dropped:,} records of {path} have neither a time nor a value, and were left out.")
    return kept
