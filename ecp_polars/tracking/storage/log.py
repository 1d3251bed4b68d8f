"""The log, which holds a ledger's whole history.

A commit takes effect in one step, by creating the next numbered file. Only one writer can do so.
"""

import hashlib
import re
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple, Self

import polars as pl

from ecp_polars.runtime.notices import list_first_few
from ecp_polars.tracking.storage.exclusive import create
from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.parquet import DamageError, decode, encode

REMEDY = "Restore from a backup, or else go on without by rebuild(accept_loss=True)."
TAIL_BYTES = 2**16  # at the end of a file, where its header and its statistics are

_NAME = re.compile(r"(\d{12})\.parquet")


@dataclass(frozen=True)
class Header:
    """A commit's metadata, whose fields are stored keys. From `settings` on, they carry forward."""

    commit: int = 0
    run_id: str | None = None
    action: str = "run"
    written: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    newest: str | float | None = None
    source: str | None = None
    mutes: list[dict[str, Any]] = field(default_factory=list)
    catalog: str | None = None  # the file that lists a stream's stored rows

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Self:
        """Read a header of any format. What an earlier one lacks takes its default."""
        return cls(**{key.name: stored[key.name] for key in fields(cls) if key.name in stored})


class Commit(NamedTuple):
    """One file of the log."""

    header: Header
    rows: pl.DataFrame


class Log:
    """Reads and extends the log in a ledger's folder."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder

    def survey(self, at_least: int = 0) -> tuple[int, list[int]]:
        """Return the number of the last commit, and those of the files that are lost."""
        present = self._numbers()
        length = max(at_least, max(present, default=0))
        if len(present) == length:
            return length, []
        # List again, since the first listing may have missed a file that was being created.
        return length, sorted(set(range(1, length + 1)) - self._numbers())

    def length(self, at_least: int = 0) -> int:
        """Return the number of commits, or refuse a log that has lost some."""
        length, lost = self.survey(at_least)
        if lost:
            raise self._loss(lost)
        return length

    def read(self, number: int) -> Commit:
        """Read a commit, or refuse one that is lost or damaged."""
        if (data := self.folder.read(name_of(number))) is None:
            raise self._loss([number])
        name = f"{name_of(number)} in the ledger {self.folder.name}"
        try:
            rows, header = decode(data, name)
        except DamageError as error:
            raise DamageError(f"{error} {REMEDY}") from error
        if header.get("commit") != number:
            raise DamageError(f"{name} is damaged: it holds another commit. {REMEDY}")
        return Commit(Header.of(header), rows)

    def append(self, header: Header, rows: pl.DataFrame) -> bool:
        """Create a commit's file. Return False if another writer has done so first."""
        return create(self.folder, name_of(header.commit), encode(rows, asdict(header)))

    def tail_hash(self, number: int) -> str:
        """Hash the end of a commit's file. A derived file stores this, to identify its commit."""
        end = self.folder.read(name_of(number), last=TAIL_BYTES)
        return hashlib.sha256(end or b"").hexdigest()

    def _numbers(self) -> set[int]:
        return {int(match[1]) for match in map(_NAME.fullmatch, self.folder.names("log")) if match}

    def _loss(self, numbers: list[int]) -> DamageError:
        names = list_first_few(list(map(name_of, numbers)))
        return DamageError(f"The ledger {self.folder.name} has lost {names}. {REMEDY}")


def name_of(number: int) -> str:
    """Name the file of a commit."""
    return f"log/{number:012}.parquet"
