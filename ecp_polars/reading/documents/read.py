"""From JSON to flat columns. Polars parses plain records, and Python whatever else there is."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from ecp_polars.errors import InputError, UnfinishedError, warn
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.reading.cells import PLACE, Cells, frame
from ecp_polars.reading.documents.plain import plain_records
from ecp_polars.reading.documents.shapes import flattened, table_in
from ecp_polars.reading.files.limits import DEEPEST, check_size
from ecp_polars.reading.options import ReadOptions, Wanted

_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_TEXT = re.compile(rb'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*+"')
_BETWEEN = re.compile(r"(?:[\s,\x1e]|(?://|#|```).*)*+")  # values: commas, comments, fences
_DTYPES: list[tuple[set[type], type[pl.DataType]]] = [
    ({bool}, pl.Boolean),
    ({int}, pl.Int64),
    ({int, float}, pl.Float64),
]


def read_json(data: bytes, path: str, wanted: Wanted, options: ReadOptions) -> Cells:
    """Return the table of UTF-8 JSON. A nested field is named by its path, such as data.value."""
    if _depth(data) > DEEPEST and _depth(_TEXT.sub(b"", data)) > DEEPEST:
        raise InputError(f"{path} nests more than {DEEPEST} levels deep, which is the limit.")
    cells = plain_records(data, path, wanted)
    if cells is None:
        first, *others = _documents(data.decode(), path) or [[]]
        found = table_in([first, *others] if others else first, path, wanted, options.sheet)
        table = _from_records(found.records, path, len(data))
        cells = Cells(table, table.columns, keys=found.keys)
    numbered = cells.table.with_row_index(PLACE, 1)
    return cells._replace(table=_without_other_records(numbered, path, wanted))


def _depth(data: bytes) -> int:
    """Return at least the depth. Brackets inside text can add to it."""
    brackets = np.frombuffer(data.translate(None, _NOT_BRACKETS), np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    levels = np.where(opens, 1, -1).astype(np.int32).cumsum(dtype=np.int32)
    return int((levels - np.minimum.accumulate(levels)).max(initial=0) + (levels[:1] > 0).sum())


def _documents(text: str, path: str) -> list[Any]:
    """Return the values that follow one another, on a line each or not."""
    decoder, documents = json.JSONDecoder(parse_constant=_constant), []
    place = _after_the_gap(text, 0)
    while place < len(text):
        try:
            document, place = decoder.raw_decode(text, place)
        except json.JSONDecodeError as error:
            # No bracket closes after the fault, if the file merely stops there.
            is_cut = not re.search(r"[}\]]", text[error.pos :])
            fault = UnfinishedError if is_cut else InputError
            where = f"Line {error.lineno} of {path} is not JSON at character {error.colno}"
            raise fault(f"{where}: {error.msg}.") from error
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not JSON that can be read: {error}") from error
        documents.append(document)
        place = _after_the_gap(text, place)
    return documents


def _after_the_gap(text: str, place: int) -> int:
    gap = _BETWEEN.match(text, place)
    return gap.end() if gap else place


def _constant(name: str) -> float | None:
    return None if name == "NaN" else float(name)


def _from_records(records: list[dict[str, Any]], path: str, size: int) -> pl.DataFrame:
    flat = [dict(flattened(record)) for record in records]
    names = dict.fromkeys(name for record in flat for name in record)
    check_size(path, len(flat), len(names), size)
    return frame({_valid(name): _column([record.get(name) for record in flat]) for name in names})


def _column(values: list[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    for types, dtype in _DTYPES:
        if kinds and kinds <= types:
            with suppress(OverflowError, TypeError):
                return pl.Series(values, dtype=dtype)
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
