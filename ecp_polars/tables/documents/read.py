"""From JSON to flat columns. Polars parses plain records, and Python whatever else there is."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, UnfinishedError, warn
from ecp_polars.frames.names import column_named, unnamed
from ecp_polars.tables.cells import PLACE, Cells, frame
from ecp_polars.tables.documents.shapes import Found, table_in, with_inner_rows
from ecp_polars.tables.limits import DEEPEST, check_size
from ecp_polars.tables.options import ReadOptions, Wanted

FIRST_RECORDS = 100  # whose fields are usually those of all
PLAIN_FIELDS = 1000  # more may be a new one in each record, which Polars would spread over all
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_TEXT = re.compile(rb'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*+"')
_KEY = re.compile(rb'"([^"\\]*+)"\s*:')
KEYED_BYTES = 2**18  # in which to count the names of fields


def read_json(data: bytes, path: str, wanted: Wanted, options: ReadOptions) -> Cells:
    """Return the table of UTF-8 JSON. A nested field is named by its path, such as data.value."""
    if _depth(data) > DEEPEST and _depth(_TEXT.sub(b"", data)) > DEEPEST:
        raise InputError(f"{path} nests more than {DEEPEST} levels deep, which is the limit.")
    keys: list[str] = []
    table = _plain_records(data, path, wanted)
    if table is None:
        found = _any_table(data, path, wanted, options)
        table, keys = _from_records(found.records, path, len(data)), found.keys
    header = table.columns
    return Cells(
        _without_other_records(table.with_row_index(PLACE, 1), path, wanted), header, keys=keys
    )


def _depth(data: bytes) -> int:
    """Return at least the depth. Brackets inside text can add to it."""
    brackets = np.frombuffer(data.translate(None, _NOT_BRACKETS), np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    levels = np.where(opens, 1, -1).astype(np.int32).cumsum(dtype=np.int32)
    return int((levels - np.minimum.accumulate(levels)).max(initial=0) + (levels[:1] > 0).sum())


def _plain_records(data: bytes, path: str, wanted: Wanted) -> pl.DataFrame | None:
    """Return what Polars reads, if the file is many records that hold no tables of their own."""
    is_array = re.match(rb"\s*\[\s*\{", data) is not None
    if not is_array and not re.match(rb"\s*\{[^\n]*\}\s*\n\s*\{", data):
        return None
    if len(set(_KEY.findall(data[:KEYED_BYTES] + data[-KEYED_BYTES:]))) > PLAIN_FIELDS:
        return None
    try:
        table = pl.read_json(data, infer_schema_length=None) if is_array else _lines(data, path)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return None
    columns = dict(pair for column in table for pair in _fields(column.name, column))
    lists = [column for column in columns.values() if column.dtype == pl.List]
    if any(column.dtype.inner.is_nested() for column in lists):  # type: ignore[attr-defined]
        first = table.head(FIRST_RECORDS).to_dicts()
        if with_inner_rows(first, wanted) is not None:
            return None
    return frame(columns)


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
    inner = unnamed(column).struct.unnest() if column.dtype == pl.Struct else []
    return column.count() + sum(map(_filled, inner))


def _fields(name: str, column: pl.Series) -> Iterator[tuple[str, pl.Series]]:
    if column.dtype != pl.Struct:
        yield name, unnamed(column)
        return
    for field in unnamed(column).struct.unnest():
        yield from _fields(f"{name}.{field.name}", field)


def _any_table(data: bytes, path: str, wanted: Wanted, options: ReadOptions) -> Found:
    documents = _documents(data.decode(), path)
    document = documents[0] if len(documents) == 1 else documents
    return table_in(document, path, wanted, options.sheet)


def _documents(text: str, path: str) -> list[Any]:
    """Return the values that follow one another, on a line each or not."""
    decoder, documents = json.JSONDecoder(parse_constant=_constant), []
    space, place = re.compile(r"[\s,\x1e]*"), 0
    while (place := space.match(text, place).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, place = decoder.raw_decode(text, place)
        except json.JSONDecodeError as error:
            # No bracket closes after the fault, if the file merely stops there.
            is_cut = not re.search(r"[}\]]", text[error.pos :])
            fault = UnfinishedError if is_cut else InputError
            raise fault(f"Line {error.lineno} of {path} is not JSON: {error.msg}.") from error
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not JSON that can be read: {error}") from error
        documents.append(document)
    return documents


def _constant(name: str) -> float | None:
    return None if name == "NaN" else float(name)


def _from_records(records: list[dict[str, Any]], path: str, size: int) -> pl.DataFrame:
    flat = [dict(_flattened(record)) for record in records]
    names = dict.fromkeys(name for record in flat for name in record)
    check_size(path, len(flat), len(names), size)
    return frame({_valid(name): _column([record.get(name) for record in flat]) for name in names})


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _column(values: list[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {bool} or (kinds and kinds <= {int, float}):
        with suppress(OverflowError, TypeError):
            return pl.Series(
                values,
                dtype={bool: pl.Boolean, int: pl.Int64}.get(kinds.pop(), pl.Float64)
                if len(kinds) == 1
                else pl.Float64,
            )
    texts = [v if v is None else _valid(v) if isinstance(v, str) else json.dumps(v) for v in values]
    return pl.Series(texts, dtype=pl.String)


def _valid(text: str) -> str:
    """Replace half of a surrogate pair, which JSON can spell and UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _without_other_records(table: pl.DataFrame, path: str, wanted: Wanted) -> pl.DataFrame:
    """Drop the records of another kind, which a log mixes in. They have no time and no value."""
    renames = wanted.renames(table.columns)
    times = [name for name, own in renames.items() if own in wanted.times]
    if not any(table[name].has_nulls() for name in times):
        return table
    values = [name for name, own in renames.items() if own in wanted.values]
    values = values or [c.name for c in table if c.dtype.is_numeric() and c.name != PLACE]
    is_other = pl.all_horizontal(column_named(name).is_null() for name in {*times, *values})
    kept = table.filter(~is_other)
    if kept.height < table.height:
        warn(
            f"{table.height - kept.height:,} records of {path} have neither a time nor a value, "
            "and were left out."
        )
    return kept
