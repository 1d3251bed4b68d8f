"""Tables as text."""

import json

import polars as pl

from ecp_polars.frames.arguments.names import unnamed

FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def spreadsheet_csv(table: pl.DataFrame) -> str:
    """Return CSV in which a quote mark keeps any text that starts like a formula from being one."""

    def guarded(cells: pl.Series) -> pl.Series:
        return cells.cast(pl.String).str.replace(FORMULA, "'$1")

    texts = (pl.String, pl.Categorical, pl.Enum)
    columns = [guarded(c) if c.dtype in texts else c for c in _writable(table)]
    return pl.DataFrame(
        dict(zip(guarded(pl.Series(table.columns)), columns, strict=True))
    ).write_csv()


def json_records(table: pl.DataFrame) -> str:
    """Return a JSON array with one object a line, and times in ISO 8601."""
    columns = [
        c.dt.to_string("iso:strict") if c.dtype == pl.Datetime else c for c in _writable(table)
    ]
    records = (
        pl.DataFrame(dict(zip(table.columns, columns, strict=True))).write_ndjson().split("\n")[:-1]
    )
    return "[" + ",\n ".join(records) + "]\n"


def _writable(table: pl.DataFrame) -> list[pl.Series]:
    """Return the columns without their names, spelling out what CSV has no form for."""
    return [
        pl.Series([json.dumps(v, default=str).strip('"') for v in c.to_list()], dtype=pl.String)
        if c.dtype.is_nested() or c.dtype in (pl.Duration, pl.Binary)
        else c
        for c in map(unnamed, table)
    ]
