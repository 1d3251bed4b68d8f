"""A group stays the same group when its key arrives in another type."""

from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest

import ecp_polars as ecp

DAY, MIDNIGHT = date(2025, 3, 3), datetime(2025, 3, 3)


@pytest.mark.parametrize(
    "keys",
    [
        [pl.lit(7), pl.lit(7.0), pl.lit(7)],
        [pl.lit(7.0), pl.lit(7, pl.UInt8), pl.lit(7, pl.Float32)],
        [pl.lit(7), pl.lit("7"), pl.lit(Decimal("7.00"))],
        [pl.lit(0.1, pl.Float32), pl.lit(0.1, pl.Float32).cast(pl.Float64), pl.lit(0.1)],
        [pl.lit(DAY), pl.lit(MIDNIGHT), pl.lit(DAY)],
        [pl.lit(MIDNIGHT, pl.Datetime("ns")), pl.lit(DAY), pl.lit(MIDNIGHT, pl.Datetime("ms"))],
        [pl.lit("a", pl.Categorical), pl.lit("a"), pl.lit("a", pl.Enum(["b", "a"]))],
    ],
)
def test_each_change_alerts_once_in_the_callers_type(tracker, table, keys):
    changes = [150, 350, 550]
    for key, change in zip(keys, changes, strict=True):
        frame = table(*changes).head(change + 100).with_columns(g=key)
        alerts = tracker(lookback=600).update(frame, change)
        assert alerts["t"].to_list() == [change]
        assert alerts["g"].equals(frame["g"].head(1), check_dtypes=True)
    assert tracker().history()["status"].to_list() == ["confirmed"] * 3
    assert tracker().ledger.verify() == []


def test_a_key_that_the_old_type_cannot_hold_is_another_group(tracker, table):
    tracker().update(table(750, g=7), 1)
    both = pl.concat([table(750, g=7.0), table(750, g=7.5)])
    assert tracker().update(both, 2)["g"].to_list() == [7.5]
    assert tracker().update(table(750, g=7), 3).is_empty()
    assert tracker().history()["g"].to_list() == [7, 7.5]


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        (7, DAY, "cannot be matched"),
        (2**53 + 1, float(2**53), "lost their last digits"),
        ("007", 7, "may be spelt '007' and '7'"),
        (7, "7.0", "may be spelt '7.0' and '7'"),
    ],
)
def test_groups_that_cannot_be_matched_are_refused(tracker, table, first, second, reason):
    tracker().update(table(750, g=first), 1)
    before = tracker().history()
    with pytest.raises(ecp.InputError, match=f"by column 'g' is .*{reason}"):
        tracker().update(table(750, g=second), 2)
    assert tracker().history().equals(before)
