"""The ways in which programs lay a table out in JSON, each turned into records."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

from ecp_polars.errors import InputError, NoRowsError, warn
from ecp_polars.reading.documents import prometheus
from ecp_polars.reading.options import Wanted, folded

Records: TypeAlias = list[dict[str, Any]]

INDEX, VALUE = "index", "value"
ROWS = ("data", "values", "rows")  # what stands beside "columns"
RIVAL_SHARE = 0.25  # of the rows of the chosen table: a smaller one is taken for its context
FEWEST_INNER = 5  # rows in each record, on average, for these to be the table
FEWEST_LISTED = 20


class Found(NamedTuple):
    """A table in a document."""

    records: Records
    keys: list[str]  # the fields that tell its series apart, if its form says so
    path: str = ""


def table_in(document: Any, path: str, wanted: Wanted, field: str | None) -> Found:
    """Return the table in the named `field`, or the longest that has the wanted columns."""
    if isinstance(document, dict) and document.get("status") == "error" and "error" in document:
        raise InputError(f"{path} holds an error in place of a result: {str(document['error'])!r}")
    if (series := prometheus.series_in(document, path)) is not None:
        return _of_prometheus(series, path)
    tables = list(_tables(document, "", wanted))
    if field is not None and len(tables) > 1:
        names = [own.path for own in tables]
        tables = [own for own in tables if field in (own.path, own.path.rpartition(".")[2])]
        if not tables:
            raise InputError(f"{path} has no table in {field!r}. Its tables are in {names[:20]}.")
    if not tables:
        if isinstance(document, dict) and not _has_a_list(document):
            return Found([document], [])
        raise (NoRowsError if _has_an_empty_list(document) else InputError)(
            f"{path} is valid JSON, but holds no rows. Save the table as a list of records, such "
            'as [{"time": 1, "value": 2.5}, ...].'
        )
    tables = [own for own in tables if _has(own.records[:1], wanted)] or tables
    best = max(tables, key=lambda own: len(own.records))
    rivals = [t.path for t in tables if len(t.records) >= RIVAL_SHARE * len(best.records)]
    if len(rivals) > 1:
        warn(
            f"Of the tables {rivals[:20]} in {path}, {best.path!r} was read. Pass sheet= to choose."
        )
    return best


def with_inner_rows(records: Records, wanted: Wanted) -> Found | None:
    """Return the rows that each record holds, if the records are series and not rows."""
    if wanted.values and _has(records[:1], wanted):
        return None
    if all(map(prometheus.is_a_series, records)):
        return _of_prometheus(records, "the result")
    inner = [
        max(_inner(record, len(records)), key=lambda own: len(own.records), default=None)
        for record in records
    ]
    count = sum(len(own.records) for own in inner if own)
    has_numbers = any(isinstance(value, float) for value in records[0].values())
    if count < len(records) * (len(records) if has_numbers else FEWEST_INNER) or count <= len(
        records
    ):
        return None
    labels = list(map(_labels, records))
    rows = [
        label | row for label, own in zip(labels, inner, strict=True) if own for row in own.records
    ]
    taken = {name for own in inner if own for name in own.records[0]}
    return Found(rows, [name for name in _varying(labels) if name not in taken])


def _tables(value: Any, path: str, wanted: Wanted) -> Iterator[Found]:
    records = _records(value)
    if records:
        yield (with_inner_rows(records, wanted) or Found(records, []))._replace(path=path)
    elif isinstance(value, dict | list):
        for name, own in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(own, dict | list):
                yield from _tables(own, f"{path}.{name}".lstrip("."), wanted)


def _inner(record: dict[str, Any], count: int) -> Iterator[Found]:
    if records := _split(record):
        yield Found(records, [])
        return
    # Lists side by side are columns, unless they are so short as to be the parts of one row.
    if len(records := _from_columns(record) or []) > max(FEWEST_LISTED, count):
        yield Found(records, [])
    for value in record.values():
        if isinstance(value, list) and _all(value, dict | list):
            yield from _tables(value, "", Wanted())


def _records(value: Any) -> Records | None:
    if isinstance(value, list):
        return _from_list(value)
    if not isinstance(value, dict) or not value:
        return None
    return _split(value) or _from_columns(value) or _from_mapping(value)


def _from_list(items: list[Any]) -> Records | None:
    items = [item for item in items if item is not None] if _has_nested(items) else items
    if _all(items, dict):
        return items
    if _all(items, int | float | None):
        return [{VALUE: item} for item in items]
    if not _all(items, list):
        return None
    if all(_all(item, dict) for item in items if item):  # pages of records
        return [record for item in items for record in item]
    if len(items) > 1 and _all(items[0], str) and not any(c[:1].isdigit() for c in items[0]):
        return _named(items[0], items[1:])
    return _named([f"column_{n + 1}" for n in range(max(map(len, items)))], items)


def _split(value: dict[str, Any]) -> Records | None:
    """Read names beside rows, as pandas' orient="split" and many databases write them."""
    columns = value.get("columns")
    rows = next((value[name] for name in ROWS if isinstance(value.get(name), list)), None)
    if not isinstance(columns, list) or rows is None or not _all(rows, list):
        return None
    names = [c.get("name", c.get("text")) if isinstance(c, dict) else c for c in columns]
    index = value.get(INDEX)
    records = _named(list(map(str, names)), rows)
    return (
        _indexed(index, records) if isinstance(index, list) and len(index) == len(rows) else records
    )


def _from_columns(value: dict[str, Any]) -> Records | None:
    """Read lists of one length, each a column. Any single values beside them are context."""
    lists = {name: own for name, own in value.items() if isinstance(own, list) and own}
    longest = max(map(len, lists.values()), default=0)
    columns = {name: own for name, own in lists.items() if len(own) == longest}
    if not columns or any(map(_has_nested, lists.values())):
        return None
    if len(columns) < len(value) and any(
        isinstance(own, dict) and len(str(own)) > len(str(columns)) for own in value.values()
    ):
        return None
    if len(columns) < len(lists) and all(_all(own, int | float | None) for own in lists.values()):
        return None  # samples of several sizes, each a table
    return _named(list(columns), zip(*columns.values(), strict=True))


def _from_mapping(value: dict[str, Any]) -> Records | None:
    """Read pandas' orient="columns" and "index", and a Series."""
    if _is_an_index(value) and not _has_nested(value.values()):
        return _indexed(list(value), [{VALUE: own} for own in value.values()])
    if not _all(value.values(), dict):
        return None
    first = next(iter(value.values()))
    is_alike = all(own.keys() == first.keys() for own in value.values())
    if _is_an_index(value) and (len(value) >= len(first) or not _is_an_index(first)):
        return _indexed(list(value), list(value.values()))
    if any(_has_nested(own.values()) for own in value.values()):
        return None
    if all(map(_is_an_index, value.values())) or (is_alike and 1 < len(value) < len(first)):
        rows: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, cells in value.items():
            for label, cell in cells.items():
                rows[label][name] = cell
        return _indexed(list(rows), list(rows.values()))
    return _indexed(list(value), list(value.values())) if is_alike and len(value) > 1 else None


def _of_prometheus(series: Records, path: str) -> Found:
    rows, labels = prometheus.rows_of(series, path)
    return Found(rows, _varying(labels))


def flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a record's fields, the nested ones by their paths."""
    for name, value in record.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _labels(record: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flattened(record) if not isinstance(value, list)}


def _varying(labels: Records) -> list[str]:
    names = dict.fromkeys(name for label in labels for name in label)
    return [name for name in names if len({str(label.get(name)) for label in labels}) > 1]


def _named(names: list[str], rows: Iterable[Iterable[Any]]) -> Records:
    return [dict(zip(names, row, strict=False)) for row in rows]


def _indexed(labels: list[Any], records: Records) -> Records:
    """Put each row's label first, unless the labels only number the rows."""
    texts = list(map(str, labels))
    if all(text.isdecimal() and len(text) < len("19700101") for text in texts) and not _are_years(
        texts
    ):
        return records
    return [{INDEX: label} | record for label, record in zip(labels, records, strict=True)]


def _are_years(texts: list[str]) -> bool:
    return all(len(text) == len("1970") and "1700" <= text < "2200" for text in texts)


def _is_an_index(labels: Iterable[str]) -> bool:
    return bool(labels) and all(label.lstrip("-")[:1].isdigit() for label in labels)


def _has(records: Records, wanted: Wanted) -> bool:
    names = {folded(name) for record in records for name in _labels(record)}
    return names.issuperset(map(folded, wanted.names))


def _all(items: Iterable[Any], kind: Any) -> bool:
    return bool(items) and all(isinstance(item, kind) for item in items)


def _has_a_list(record: dict[str, Any]) -> bool:
    inner = (own for own in record.values() if isinstance(own, dict))
    return any(isinstance(own, list) for own in record.values()) or any(map(_has_a_list, inner))


def _has_an_empty_list(value: Any) -> bool:
    inner = value.values() if isinstance(value, dict) else ()
    return value == [] or any(map(_has_an_empty_list, inner))


def _has_nested(items: Iterable[Any]) -> bool:
    return any(isinstance(item, dict | list) for item in items)
