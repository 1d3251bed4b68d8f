"""Which pending message an acknowledgement is of.

A change's alert and its retraction share an id. If one gives way to the other while it is pending,
an acknowledgement may be of either, and clearing the newer one could lose it. `alert_replaced`
marks that doubt until the older message is acknowledged, and the newer has been offered again.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain

import polars as pl

from ecp_polars.tracking.entries import Entry, has_id
from ecp_polars.tracking.storage.state import State


def superseded(entry: Entry) -> Entry:
    """Note that a change is about to get a newer message."""
    return replace(entry, alert_replaced="unacknowledged") if entry.alert_pending else entry


def offered_again(entry: Entry) -> Entry:
    """Once the older message is acknowledged, the next acknowledgement is of the newer one."""
    return replace(entry, alert_replaced=None) if entry.alert_replaced == "acknowledged" else entry


def acknowledged(state: State, offers: Mapping[str, list[str]], run_id: str | None) -> pl.DataFrame:
    """Return the entries that an acknowledgement moves. `offers` has the ids of each kind.

    In doubt, only the run that offered a message last is sure to mean the newer one. Any other
    acknowledgement is put down to the older.
    """
    pending, replaced = pl.col("alert_pending"), pl.col("alert_replaced")
    is_heard = pl.any_horizontal(has_id(ids) & (pending == kind) for kind, ids in offers.items())
    # A run without rows commits nothing, and offers whatever is pending.
    if run_id is None or run_id in state.runs["run_id"]:
        is_heard &= replaced.is_null() | pl.col("last_run").eq_missing(pl.lit(run_id, pl.String))
    was_offered = pending.is_not_null() & has_id(chain(*offers.values()))
    is_in_doubt = replaced == "unacknowledged"
    # The older message's acknowledgement may still come after the newer one's.
    doubt = pl.when(~is_heard).then(pl.lit("acknowledged")).when(is_in_doubt).then(replaced)
    rows = state.recent.filter(was_offered, is_heard | is_in_doubt)
    return rows.with_columns(alert_pending=pl.when(~is_heard).then(pending), alert_replaced=doubt)
