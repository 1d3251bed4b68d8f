"""Text files: their encoding, and the cells of CSV and JSON."""

import codecs
import csv
import io
import json
import re
from itertools import islice
from typing import Any

import polars as pl

from ecp_polars.errors import InputError, UnfinishedError, warn
from ecp_polars.tables.header import PLACE, SAMPLE_ROWS, find_header
from ecp_polars.tables.options import Wanted

SEPARATORS = "\t;|,"  # a comma comes last, since numbers and titles hold commas too
SNIFFED_BYTES = 400  # a few lines, in which to tell UTF-16 without its mark
ZERO_ONE_IN = 4  # bytes: every other one is zero in Latin UTF-16, and none in other text
SAMPLE_CHARACTERS = 2**20  # room for the sampled rows of a wide table
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def decode(data: bytes, path: str, encoding: str | None) -> str:
    """Return a file's text, with plain line ends."""
    encoding = encoding or next((e for mark, e in MARKS.items() if data.startswith(mark)), None)
    start = data[:SNIFFED_BYTES]
    if encoding is None and ZERO_ONE_IN * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        # UTF-8 with a stray byte would turn to nonsense in a code page.
        well_formed = len(re.findall(rb"[\xc2-\xf4][\x80-\xbf]", data))
        damaged = well_formed > len(re.findall(rb"[\xc0-\xff]", data)) / 2
        if encoding or damaged or re.search(rb"[\0\x81\x8d\x8f\x90\x9d]", data):
            raise InputError(
                f"{path} is not {encoding or 'UTF-8'} text at byte {error.start:,}. Mend that "
                "byte, or pass the file's encoding=."
            ) from error
        warn(f"{path} is not UTF-8, and was read as cp1252. If it is not that, pass encoding=.")
        text = data.decode("cp1252")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if not text.strip():
        raise UnfinishedError(f"{path} is empty.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def csv_grid(
    text: str, path: str, separator: str | None, wanted: Wanted
) -> tuple[pl.DataFrame, str]:
    """Return every cell as text, one row a row of the file, and the separator."""
    if declared := re.match(r'"?sep=(.)"?\W*?\n', text):
        separator, text = separator or declared[1], "\n" + text[declared.end() :]
    try:
        separator = separator or _separator(text[:SAMPLE_CHARACTERS], wanted)
        sample = _rows(text[:SAMPLE_CHARACTERS], separator, SAMPLE_ROWS)
        schema = {str(i): pl.String for i in range(max(map(len, sample)))}
        # Polars is much faster, but knows neither ragged rows nor stray quotes.
        if {len(row) for row in sample} == {len(schema)} and not re.search(r' "', text):
            try:
                data = text.encode()
                return pl.read_csv(
                    data, has_header=False, separator=separator, schema=schema
                ), separator
            except pl.exceptions.PolarsError:
                pass
        rows = _rows(text, separator)
    except csv.Error as error:
        raise InputError(
            f"{path} is not readable as CSV ({error}). Is a quote left open?"
        ) from error
    if rows[-1] and rows[-1][-1].count("\n") > 1 and text.count('"') % 2:
        raise InputError(f"Row {len(rows)} of {path} opens a quote that is never closed.")
    width = max(map(len, rows))
    padded = [row + [""] * (width - len(row)) for row in rows]
    return pl.DataFrame(padded, {str(i): pl.String for i in range(width)}, orient="row"), separator


def _rows(text: str, separator: str, count: int | None = None) -> list[list[str]]:
    return list(
        islice(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), count)
    )


def _separator(text: str, wanted: Wanted) -> str:
    """Choose the separator under which a header and the rows below it agree best."""

    def merit(separator: str) -> tuple[float, ...]:
        rows = _rows(text, separator, SAMPLE_ROWS)
        header = find_header(rows, wanted)
        widths = [len(row) for row in rows[header.row :] if any(map(str.strip, row))] or [1]
        agreement = sum(width == widths[0] for width in widths) / len(widths)
        several = widths[0] > 1 and 2 * widths.count(1) < len(widths)
        return header.named, several, round(agreement, 1), -header.row

    # Where there is only one column, any separator that is absent reads it.
    return max(SEPARATORS, key=merit)


def json_table(text: str, path: str) -> pl.DataFrame:
    """Return the records of NDJSON, or of one JSON array, and `PLACE`."""
    try:
        table = pl.read_ndjson(text.encode(), infer_schema_length=None)
    except pl.exceptions.PolarsError:
        # Python's parser also takes NaN, and says where it fails.
        records = _records(text, path)
        names = dict.fromkeys(name for record in records for name in record)
        columns = {name: [_cell(record.get(name)) for record in records] for name in names}
        table = pl.DataFrame(columns, dict.fromkeys(names, pl.String))
    return table.with_row_index(PLACE, 1)


def _records(text: str, path: str) -> list[dict[str, Any]]:
    records = []
    documents = [text] if text.lstrip().startswith("[") else text.split("\n")
    for line, document in enumerate(documents):
        try:
            value = json.loads(document) if document.strip() else []
        except json.JSONDecodeError as error:
            where = f"Line {line + error.lineno} of {path}"
            # No bracket closes after the fault, if the file merely stops there.
            is_cut = line == len(documents) - 1 and not re.search(r"[}\]]", document[error.pos :])
            fault = UnfinishedError if is_cut else InputError
            raise fault(f"{where} is not JSON: {error.msg}.") from error
        found = value if isinstance(value, list) else [value]
        if not all(isinstance(record, dict) for record in found):
            raise InputError(f"Line {line + 1} of {path} holds something other than JSON objects.")
        records += found
    return records


def _cell(value: object) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value)
