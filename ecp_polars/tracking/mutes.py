"""Groups and periods whose changes go into the ledger without an alert."""

from dataclasses import dataclass

from ecp_polars.frames.arguments.times import from_json
from ecp_polars.tracking.keys import key_of

COLUMN = "change_column"  # may stand among the keys of a mute


@dataclass(frozen=True)
class Mute:
    """One mute, as a ledger's header keeps it. Keys are spelt as text, and times as JSON."""

    mute_id: str
    group: dict[str, str | None]
    since: str | float | None
    until: str | float | None
    note: str | None

    def covers(self, group: str, by: list[str], column: str, instant: float) -> bool:
        """Say whether it holds for a change."""
        key = key_of(group, by) | {COLUMN: column}
        return (
            all(key[name] == value for name, value in self.group.items())
            and (self.since is None or from_json(self.since) <= instant)
            and (self.until is None or instant < from_json(self.until))
        )
