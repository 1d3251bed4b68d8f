"""Finding a table in decoded JSON, and converting any of its common shapes to a list of records."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

from ecp_polars.errors import InputError, NoRowsError, warn
from ecp_polars.reading.documents import prometheus
from ecp_polars.reading.options import ReadOptions, Wanted

Records: TypeAlias = list[dict[str, Any]]

INDEX, VALUE = "index", "value"
ROW_FIELDS = ("data", "values", "rows")  # the names of a list of rows beside a field "columns"
METADATA_SHARE = 0.25  # a table with less than this share of the longest one's rows is metadata
MIN_SERIES_ROWS = 5  # records with so many nested rows each, on average, are series and not rows
MAX_VECTOR_LENGTH = 20  # parallel lists in a record that are no longer are part of that one row
MAX_LISTED_TABLES = 20  # in a message


class JsonTable(NamedTuple):
    """A table in a document."""

    records: Records
    keys: list[str]  # the fields that identify a series, if the shape defines them
    field: str = ""  # the dotted path to the table


def find_table(document: Any, path: str, wanted: Wanted, options: ReadOptions) -> JsonTable:
    """Return the table that `options.sheet` names, or the longest that has the wanted columns."""
    if isinstance(document, dict) and document.get("status") == "error" and "error" in document:
        raise InputError(f"{path} holds an error in place of a result: {str(document['error'])!r}")
    if (series := prometheus.extract_series(document, path)) is not None:
        return _from_prometheus(series, path)
    tables, sheet = list(_all_tables(document, "", wanted)), options.sheet
    if sheet is not None and len(tables) > 1:
        fields = [table.field for table in tables[:MAX_LISTED_TABLES]]
        tables = [t for t in tables if sheet in (t.field, t.field.rpartition(".")[2])]
        if not tables:
            raise InputError(f"{path} has no table in {sheet!r}. Its tables are in {fields}.")
    if not tables:
        lists = [value for _, value in flatten_record({"": document}) if isinstance(value, list)]
        if isinstance(document, dict) and not lists:
            return JsonTable([document], [])
        raise (NoRowsError if [] in lists else InputError)(
            f"{path} is valid JSON, but holds no rows. Save the table as a list of records, such "
            'as [{"time": 1, "value": 2.5}, ...].'
        )
    tables = [t for t in tables if wanted.are_among(_scalars(t.records[0]))] or tables
    best = max(tables, key=lambda table: len(table.records))
    large = [t.field for t in tables if len(t.records) >= METADATA_SHARE * len(best.records)]
    if len(large) > 1:
        listed = large[:MAX_LISTED_TABLES]
        warn(f"Of the tables {listed} in {path}, {best.field!r} was read. Pass sheet= to choose.")
    return best


def explode_series(records: Records, wanted: Wanted) -> JsonTable | None:
    """If each record is a series with nested rows, return those rows with the record's fields."""
    if wanted.values and wanted.are_among(_scalars(records[0])):
        return None
    if all(map(prometheus.is_series, records)):
        return _from_prometheus(records, "the result")
    nested = [max(_nested_tables(r, len(records)), key=len, default=[]) for r in records]
    count = sum(map(len, nested))
    # Records with a float in them may be measurements, so each must have more nested rows.
    has_floats = any(isinstance(value, float) for value in records[0].values())
    needed_each = len(records) if has_floats else MIN_SERIES_ROWS
    if count < needed_each * len(records) or count <= len(records):
        return None
    labels = list(map(_scalars, records))
    rows = [label | row for label, table in zip(labels, nested, strict=True) for row in table]
    overwritten = {name for table in nested if table for name in table[0]}
    return JsonTable(rows, [name for name in _varying_fields(labels) if name not in overwritten])


def flatten_record(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a record's names and values. A nested field is named by its dotted path."""
    for name, value in record.items():
        if isinstance(value, dict):
            yield from flatten_record(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _all_tables(value: Any, field: str, wanted: Wanted) -> Iterator[JsonTable]:
    """Yield `value` if it is a table, and otherwise every table inside it."""
    if not isinstance(value, dict | list) or not value:
        return
    if isinstance(value, list):
        records = _from_list(value)
    else:
        records = _from_split(value) or _from_columns(value) or _from_mapping(value)
    if records:
        yield (explode_series(records, wanted) or JsonTable(records, []))._replace(field=field)
        return
    for name, child in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(child, dict | list):
            yield from _all_tables(child, f"{field}.{name}".lstrip("."), wanted)


def _nested_tables(record: dict[str, Any], record_count: int) -> Iterator[Records]:
    if rows := _from_split(record):
        yield rows
        return
    if len(rows := _from_columns(record) or []) > max(MAX_VECTOR_LENGTH, record_count):
        yield rows
    for value in record.values():
        if isinstance(value, list) and _all_are(value, dict | list):
            yield from (table.records for table in _all_tables(value, "", Wanted()))


def _from_list(items: list[Any]) -> Records | None:
    """Read a list of records, of numbers, of pages of records, or of rows below any header."""
    items = [item for item in items if item is not None] if _any_nested(items) else items
    if _all_are(items, dict):
        return items
    if _all_are(items, int | float | None):
        return [{VALUE: item} for item in items]
    if not _all_are(items, list):
        return None
    if all(_all_are(page, dict) for page in items if page):
        return [record for page in items for record in page]
    if len(items) > 1 and _all_are(items[0], str) and not any(c[:1].isdigit() for c in items[0]):
        return _to_records(items[0], items[1:])
    return _to_records([f"column_{n + 1}" for n in range(max(map(len, items)))], items)


def _from_split(value: dict[str, Any]) -> Records | None:
    """Read column names beside rows, as pandas' orient="split" and many databases write them."""
    columns, index = value.get("columns"), value.get(INDEX)
    rows = next((value[name] for name in ROW_FIELDS if isinstance(value.get(name), list)), None)
    if not isinstance(columns, list) or rows is None or not _all_are(rows, list):
        return None
    names = [c.get("name", c.get("text")) if isinstance(c, dict) else c for c in columns]
    records = _to_records(list(map(str, names)), rows)
    has_index = isinstance(index, list) and len(index) == len(rows)
    return _with_index(value[INDEX], records) if has_index else records


def _from_columns(value: dict[str, Any]) -> Records | None:
    """Read lists of equal length as columns. Any single values beside them are metadata."""
    lists = {name: child for name, child in value.items() if isinstance(child, list) and child}
    longest = max(map(len, lists.values()), default=0)
    columns = {name: cells for name, cells in lists.items() if len(cells) == longest}
    if not columns or any(map(_any_nested, lists.values())):
        return None
    if any(isinstance(v, dict) and len(str(v)) > len(str(columns)) for v in value.values()):
        return None  # the table is more likely to be in that larger object
    if len(columns) < len(lists) and all(_all_are(v, int | float | None) for v in lists.values()):
        return None  # lists of numbers with different lengths are separate tables
    return _to_records(list(columns), zip(*columns.values(), strict=True))


def _from_mapping(value: dict[str, Any]) -> Records | None:
    """Read a pandas Series, or a frame in orient="index" or orient="columns"."""
    children = list(value.values())
    if _are_row_labels(value) and not _any_nested(children):
        return _with_index(value, [{VALUE: child} for child in children])
    if not _all_are(children, dict):
        return None
    first = children[0]
    if _are_row_labels(value) and (len(value) >= len(first) or not _are_row_labels(first)):
        return _with_index(value, children)
    if any(_any_nested(child.values()) for child in children):
        return None
    is_grid = len(value) > 1 and all(child.keys() == first.keys() for child in children)
    if all(map(_are_row_labels, children)) or (is_grid and len(value) < len(first)):
        rows: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, column in value.items():
            for label, cell in column.items():
                rows[label][name] = cell
        return _with_index(rows, list(rows.values()))
    return _with_index(value, children) if is_grid else None


def _from_prometheus(series: Records, path: str) -> JsonTable:
    rows, labels = prometheus.to_rows(series, path)
    return JsonTable(rows, _varying_fields(labels))


def _to_records(names: list[str], rows: Iterable[Iterable[Any]]) -> Records:
    return [dict(zip(names, row, strict=False)) for row in rows]


def _with_index(labels: Iterable[Any], records: Records) -> Records:
    """Put each row's label first, unless the labels are row numbers and not years or dates."""
    texts = list(map(str, labels))
    are_years = all(len(text) == len("1970") and "1700" <= text < "2200" for text in texts)
    if not are_years and all(text.isdecimal() and len(text) < len("19700101") for text in texts):
        return records
    return [{INDEX: label} | record for label, record in zip(labels, records, strict=True)]


def _scalars(record: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flatten_record(record) if not isinstance(value, list)}


def _varying_fields(records: Records) -> list[str]:
    names = dict.fromkeys(name for record in records for name in record)
    return [name for name in names if len({str(record.get(name)) for record in records}) > 1]


def _are_row_labels(names: Iterable[str]) -> bool:
    return bool(names) and all(name.lstrip("-")[:1].isdigit() for name in names)


def _all_are(items: Iterable[Any], types: Any) -> bool:
    return bool(items) and all(isinstance(item, types) for item in items)


def _any_nested(items: Iterable[Any]) -> bool:
    return any(isinstance(item, dict | list) for item in items)
