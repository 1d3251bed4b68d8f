"""Pending messages, and the two things that clear them: acknowledgements and mutes.

A message is an alert or a retraction, and all the messages of one change share its id. If a newer
message replaces a pending one, an acknowledgement may refer to either, and clearing the newer could
lose it. So `alert_replaced` is "unacknowledged" until the older message is acknowledged, and then
"acknowledged" until a run has offered the newer one again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain

import polars as pl

from ecp_polars.frames.arguments.times import from_json
from ecp_polars.tracking.entries import Entry, has_id
from ecp_polars.tracking.keys import key_of
from ecp_polars.tracking.storage.state import State


@dataclass(frozen=True)
class Mute:
    """Groups or a period whose changes give no alert. The fields are keys in a ledger's header."""

    mute_id: str
    group: dict[str, str | None]  # the text of some keys, and perhaps of `change_column`
    since: str | float | None  # as `as_json` writes a time
    until: str | float | None
    note: str | None

    def covers(self, group: str, by: list[str], column: str, instant: float) -> bool:
        """Say whether the mute applies to a change."""
        key = key_of(group, by) | {"change_column": column}
        return (
            all(key[name] == value for name, value in self.group.items())
            and (self.since is None or from_json(self.since) <= instant)
            and (self.until is None or instant < from_json(self.until))
        )


def with_message(entry: Entry, *, acknowledged: bool) -> Entry:
    """Make an entry's alert or retraction pending, unless it counts as `acknowledged` at once."""
    if entry.alert_pending:
        entry = replace(entry, alert_replaced="unacknowledged")
    elif acknowledged:
        return entry
    return replace(entry, alert_pending="retraction" if entry.status == "retracted" else "alert")


def offered_again(entry: Entry) -> Entry:
    """Record that a run has returned an entry's pending message once more."""
    return replace(entry, alert_replaced=None) if entry.alert_replaced == "acknowledged" else entry


def acknowledge(state: State, ids: Mapping[str, list[str]], run_id: str | None) -> pl.DataFrame:
    """Return the entries as an acknowledgement changes them. `ids` is keyed by kind of message.

    Where a message was replaced, only an acknowledgement of the last run that offered it is sure
    to refer to the newer message. Any other counts for the older one.
    """
    pending, replaced = pl.col("alert_pending"), pl.col("alert_replaced")
    is_cleared = pl.any_horizontal(has_id(ids[kind]) & (pending == kind) for kind in ids)
    # A run that the ledger lacks had no rows, and so offered exactly what was pending.
    if run_id is None or run_id in state.runs["run_id"]:
        is_cleared &= replaced.is_null() | pl.col("last_run").eq_missing(pl.lit(run_id, pl.String))
    is_named = pending.is_not_null() & has_id(chain(*ids.values()))
    awaits_older = replaced == "unacknowledged"
    # "unacknowledged" outlasts the newer message, since the older may be acknowledged after it.
    older = pl.when(~is_cleared).then(pl.lit("acknowledged")).when(awaits_older).then(replaced)
    rows = state.recent.filter(is_named, is_cleared | awaits_older)
    return rows.with_columns(alert_pending=pl.when(~is_cleared).then(pending), alert_replaced=older)
