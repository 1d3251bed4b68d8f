"""One small table, and helpers to write it in other ways and read it back."""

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
    """Format each row. The pattern may use `d`, `x`, the row `i`, and any list in `more`."""
    rows = (
        pattern.format(d=DAYS[i], x=X[i], i=i, **{name: cells[i] for name, cells in more.items()})
        for i in range(N)
    )
    return "".join(f"{row}\n" for row in rows)


def read(text, *arguments, **options):
    return ecp.read_table(text.encode() if isinstance(text, str) else text, *arguments, **options)


def read_with_warnings(*arguments, **options):
    """Return the table, and its warnings joined into one string."""
    with warnings.catch_warnings(record=True, action="always", category=ecp.EcpWarning) as caught:
        return read(*arguments, **options), " ".join(str(w.message) for w in caught)


def column(*cells, name="x", separator="\t", **options):
    """Write the cells as a column beside a key, and return its values and the warnings."""
    text = f"g{separator}{name}\n" + "".join(f'a{separator}"{cell}"\n' for cell in cells)
    table, warned = read_with_warnings(text, **options)
    return table[name].to_list(), warned
