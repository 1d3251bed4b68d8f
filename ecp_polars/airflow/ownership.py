"""Which task owns a ledger. Two tasks that shared one would suppress each other's alerts.

The ledger's `source` is the owner's name. Renaming the task, moving its table and reordering mapped
tasks each change one part of that name, and the task keeps the ledger. Any other difference means
another owner.
"""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

from ecp_polars import Ledger
from ecp_polars.errors import InputError, warn

DIGEST_DIGITS = 8
_OWNER_NAME = re.compile(r"([^/]+)/([^/\[]+)(?:\[(\d+)\])?@([0-9a-f]+)\.([0-9a-f]+)")
_TIME = re.compile(r"(19|20)\d\d-?[01]\d-?[0-3]\d([T ][\d:.]{4,}(Z|[+-]\d\d:?\d\d)?)?")
_PARAMS_OR_CONF = re.compile(r"\{[{%].*\b(params|conf)\b", re.DOTALL)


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
        """Undo `str`. Return None for a name that a user chose."""
        match = _OWNER_NAME.fullmatch(name)
        return cls(match[1], match[2], int(match[3] or -1), match[4], match[5]) if match else None

    def __str__(self) -> str:
        mapped = f"[{self.map_index}]" if self.map_index >= 0 else ""
        return f"{self.dag_id}/{self.task_id}{mapped}@{self.table}.{self.selection}"

    def claim(self, ledger: Ledger, name: str | None, dag: Any, *, is_dry: bool) -> str | None:
        """Return `name`, by default this owner's, after transferring the ledger to it if allowed.

        A dry run must not transfer the ledger, so it gets None if the recorded name differs.
        """
        claimed, recorded = name or str(self), ledger.settings["source"]
        if recorded in (None, claimed):
            return claimed
        if (reason := self._conflict(self.parse(recorded), dag)) is not None:
            raise InputError(
                f"The ledger belongs to {reason}, and the two would swallow each other's alerts. "
                "Give each its own folder. If this task is meant to carry that ledger on, pass "
                f"ledger_owner={recorded!r}."
            )
        if is_dry:
            return None
        ledger.rename_source(claimed)
        return claimed

    def _conflict(self, former: "Owner | None", dag: Any) -> str | None:
        """Describe the ledger's recorded owner, or return None if this task is its successor."""
        if former is None:
            return "another owner"
        differing = [name for name, value in vars(self).items() if value != getattr(former, name)]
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
    """Hash the part of an argument that is the same in every run. It may contain a secret."""
    text = repr(_stable_part(given, rendered))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:DIGEST_DIGITS]


def uses_params_or_conf(template: object) -> bool:
    """Say whether a template is filled in by whoever starts the run."""
    return isinstance(template, str) and bool(_PARAMS_OR_CONF.search(template))


def _stable_part(given: Any, rendered: Any) -> Any:
    """Put a fixed word in place of dates, and of what Airflow or another task fills in."""
    if isinstance(rendered, Mapping):
        given = given if isinstance(given, Mapping) else dict.fromkeys(rendered, given)
        return sorted((str(name), _stable_part(given.get(name), v)) for name, v in rendered.items())
    if isinstance(given, list | tuple) and isinstance(rendered, list | tuple):
        return [_stable_part(*pair) for pair in zip(given, rendered, strict=False)]
    if isinstance(given, str) and re.search(r"\{[{%]", given) and not uses_params_or_conf(given):
        return "template"
    if type(given).__name__.endswith("XComArg") or isinstance(rendered, date):
        return "template"
    return _TIME.sub("time", str(rendered))
