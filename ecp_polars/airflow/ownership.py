"""Which task a ledger belongs to. Two that shared one would swallow each other's alerts.

The ledger's `source` holds the owner's name. A rename, a move and a reordered list of mapped tasks
each change one part of it, and are followed. Whatever else differs is another owner.
"""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import date
from typing import Any, Self

from ecp_polars import Ledger
from ecp_polars.errors import InputError, warn

DIGEST_DIGITS = 8
_NAME = re.compile(r"([^/]+)/([^/\[]+)(?:\[(\d+)\])?@([0-9a-f]+)\.([0-9a-f]+)")
_TIME = re.compile(r"(19|20)\d\d-?[01]\d-?[0-3]\d([T ][\d:.]{4,}(Z|[+-]\d\d:?\d\d)?)?")
_CHOSEN = re.compile(r"\{[{%].*\b(params|conf)\b", re.DOTALL)


@dataclass(frozen=True)
class Owner:
    """A task, with digests of where its table is and of which rows it selects."""

    dag_id: str
    task_id: str
    map_index: int
    table: str
    selection: str

    @classmethod
    def parse(cls, name: str) -> Self | None:
        """Undo `str`. A name that a person has chosen gives None."""
        match = _NAME.fullmatch(name)
        return cls(match[1], match[2], int(match[3] or -1), match[4], match[5]) if match else None

    def __str__(self) -> str:
        mapped = f"[{self.map_index}]" if self.map_index >= 0 else ""
        return f"{self.dag_id}/{self.task_id}{mapped}@{self.table}.{self.selection}"

    def claim(self, ledger: Ledger, name: str | None, dag: Any, *, is_dry: bool) -> str | None:
        """Return the name to run under, by default this one's, after following a rename or a move.

        A dry run hands nothing over, and so may have to run under none.
        """
        claimed, held = name or str(self), ledger.settings["source"]
        if held in (None, claimed):
            return claimed
        if (reason := self._difference(self.parse(held), dag)) is not None:
            raise InputError(
                f"The ledger belongs to {reason}, and the two would swallow each other's alerts. "
                "Give each its own folder. If this task is meant to carry that ledger on, pass "
                f"ledger_owner={held!r}."
            )
        if is_dry:
            return None
        ledger.rename_source(claimed)
        return claimed

    def _difference(self, former: "Owner | None", dag: Any) -> str | None:
        if former is None:
            return "another owner"
        differing = [
            f.name for f in fields(self) if getattr(self, f.name) != getattr(former, f.name)
        ]
        if differing == ["table"]:
            warn(
                "This task reads another table than its last run did, and its ledger follows it. "
                "If both tables are in use, give each its own ledger."
            )
            return None
        is_renamed = differing == ["task_id"] and not (dag and dag.has_task(former.task_id))
        if not differing or is_renamed or differing == ["map_index"]:
            return None
        if "dag_id" in differing or "task_id" in differing:
            return f"the task {former.task_id!r} of the DAG {former.dag_id!r}"
        if "map_index" in differing:
            return f"map index {former.map_index} of this task"
        return "this task with other SQL parameters"


def digest(given: Any, rendered: Any) -> str:
    """Sum up an argument without what moves on from run to run. It may hold a secret."""
    text = repr(_steady(given, rendered))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:DIGEST_DIGITS]


def is_chosen(template: object) -> bool:
    """Say whether a template is filled in by whoever starts the run."""
    return isinstance(template, str) and bool(_CHOSEN.search(template))


def _steady(given: Any, rendered: Any) -> Any:
    """Leave out dates, and whatever Airflow or another task fills in."""
    if isinstance(rendered, Mapping):
        own = given if isinstance(given, Mapping) else dict.fromkeys(rendered, given)
        return sorted((str(name), _steady(own.get(name), v)) for name, v in rendered.items())
    if isinstance(given, list | tuple) and isinstance(rendered, list | tuple):
        return [_steady(*pair) for pair in zip(given, rendered, strict=False)]
    if isinstance(given, str) and re.search(r"\{[{%]", given) and not is_chosen(given):
        return "template"
    if type(given).__name__.endswith("XComArg") or isinstance(rendered, date):
        return "template"
    return _TIME.sub("time", str(rendered))
