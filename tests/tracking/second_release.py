"""The table and the options from which commit 8270c91 wrote `ledger_v2_auto`."""

from datetime import date, timedelta

import numpy as np
import polars as pl

OPTIONS = {"by": "shop", "order_by": "day", "method": "auto", "lookback": 300}
STEPS = {"told": 280, "dismissed": 310, "muted": 312, "retracted": 335, "pending": 362}


def shops(days, *, corrected=False):
    """Each shop is named for what becomes of its change. RandomState's stream never changes."""
    noise, rows = np.random.RandomState(0), np.arange(500)
    units = {name: noise.normal(100, 1, 500) + 10 * (rows >= row) for name, row in STEPS.items()}
    if corrected:
        units["retracted"][STEPS["retracted"] :] -= 10
    # Six bursts count as normal, but a later lookback holds too few of them for that.
    units["bursts"] = noise.normal(10, 1, 500)
    for start in (20, 47, 95, 131, 190, 224):
        units["bursts"][start : start + 6] += 30
    dates = [date(2024, 1, 1) + timedelta(day) for day in range(500)]
    tables = [pl.DataFrame({"shop": name, "day": dates, "units": x}) for name, x in units.items()]
    return pl.concat([table.head(days) for table in tables])
