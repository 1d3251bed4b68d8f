"""One small table, and the means to spell it in other ways."""

import warnings
from datetime import date, timedelta

import numpy as np
import polars as pl

import ecp_polars as ecp

N = 80
DAYS = [date(2024, 1, 1) + timedelta(row) for row in range(N)]
X = (np.random.default_rng(0).normal(100, 2, N) + 30 * (np.arange(N) >= 40)).round(2).tolist()
TABLE = pl.DataFrame({"date": DAYS, "x": X})


def lines(pattern, **more):
    """Spell each row. The pattern may name `d`, `x`, the row `i`, and any list in `more`."""
    rows = (
        pattern.format(d=DAYS[i], x=X[i], i=i, **{name: own[i] for name, own in more.items()})
        for i in range(N)
    )
    return "".join(f"{row}\n" for row in rows)


def read(text, *arguments, **options):
    return ecp.read_table(text.encode() if isinstance(text, str) else text, *arguments, **options)


def read_aloud(*arguments, **options):
    """Return the table, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always", category=ecp.EcpWarning) as told:
        return read(*arguments, **options), " ".join(str(own.message) for own in told)


def column(*cells, name="x", separator="\t", **options):
    """Read one column beside a key."""
    text = f"g{separator}{name}\n" + "".join(f'a{separator}"{cell}"\n' for cell in cells)
    table, told = read_aloud(text, **options)
    return table[name].to_list(), told
