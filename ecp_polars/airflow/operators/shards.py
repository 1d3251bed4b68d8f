"""One panel over several workers.

Shards only analyse. The task that combines them is the ledger's one writer, so the ledger knows
nothing of shards, and their number can change from run to run.
"""

from typing import Any

from airflow.sdk import Context

from ecp_polars.airflow.context import task_rules
from ecp_polars.airflow.operators.base import (
    OPTION_NAMES,
    SHARED_ARGUMENTS,
    BaseChangePointOperator,
)
from ecp_polars.airflow.operators.files import ChangePointOperator
from ecp_polars.airflow.operators.sql import SqlChangePointOperator
from ecp_polars.errors import InputError
from ecp_polars.options.base import partition
from ecp_polars.options.checks import check_integer
from ecp_polars.options.docstrings import explained
from ecp_polars.tables.store import Folder, from_parquet, safe_name, to_parquet
from ecp_polars.tracking.lookback import Shard, group_names
from ecp_polars.tracking.observation import UNATTENDED, Observation, combined

# Arguments that concern the result, which the shards do not have.
COMBINING_ONLY = ("outlets", "on_success_callback", "do_xcom_push", "multiple_outputs")


class _Sharded(BaseChangePointOperator):
    """With `shard`, analyses that shard for the task `combiner`. Without, combines them all."""

    def __init__(
        self, *, shards: int, combiner: str, shard: int | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.shards, self.combiner, self.shard = shards, combiner, shard

    def execute(self, context: Context) -> dict[str, Any]:
        if self.shard is None:
            return super().execute(context)
        with task_rules(self.log):
            if not self.by:
                raise InputError("Shards divide the groups between them, so they need by=.")
            ledger = self.open_ledger()
            entries = None if ledger is None else ledger.state().entries
            seen = super().observe(context, Shard(self.shard, self.shards))
            # The rows of quiet groups need not travel.
            seen = seen.only([] if entries is None else group_names(entries, seen.observer.by))
            folder = self._folder(context, self.shard)
            folder.write("rows.parquet", to_parquet(seen.rows, {}))
            notes = {"skipped": seen.skipped, "newest": seen.newest, "size": seen.size}
            notes["tested"] = seen.tested
            folder.write("changes.parquet", to_parquet(seen.changes, notes))
        return {"series": seen.size[0], "rows": seen.size[1]}

    def observe(self, context: Context, shard: Shard | None = None) -> Observation:
        parts = []
        for number in range(self.shards):
            folder = self._folder(context, number)
            rows, changes = folder.read("rows.parquet"), folder.read("changes.parquet")
            if rows is None or changes is None:
                raise InputError(
                    f"Shard {number} left nothing in {folder.name}. Every worker must reach that "
                    "folder: put ledger or output_dir on a shared disk or an object store."
                )
            table, notes = from_parquet(changes)
            parts.append(Observation(self.observer(), from_parquet(rows)[0], table, **notes))
        return combined(parts)

    def _folder(self, context: Context, number: int) -> Folder:
        run = safe_name(self.run_name(context, self.combiner))
        return self.outputs().inside(f"{run}/shard-{number}-of-{self.shards}")


class ShardedFileOperator(_Sharded, ChangePointOperator):
    """Shards of files."""

    template_fields = ChangePointOperator.template_fields


class ShardedSqlOperator(_Sharded, SqlChangePointOperator):
    """Shards of a table or a query."""

    template_fields = SqlChangePointOperator.template_fields
    template_ext = SqlChangePointOperator.template_ext


@explained(options=SHARED_ARGUMENTS, defaults=UNATTENDED)
def sharded_change_points(*, task_id: str, shards: int, **arguments: Any) -> tuple[Any, Any]:
    """Add a mapped task that analyses the groups in parts, and one that combines them.

    It takes `source` and `conn_id` as `ChangePointOperator` does or, without `source`, the
    arguments of `SqlChangePointOperator`. Returns the two tasks.

    Parameters
    ----------
    task_id
        The id of the second task, which has the result.
    shards
        The number of parts.

    Examples
    --------
    >>> from airflow.sdk import DAG
    >>> with DAG("panel"):
    ...     analyse, combine = sharded_change_points(
    ...         task_id="detect", shards=8, source="/data/panel", by="service"
    ...     )
    >>> analyse.task_id, combine.task_id
    ('detect_shard', 'detect')
    """
    check_integer("shards", shards, 1)
    operator: Any = ShardedFileOperator if "source" in arguments else ShardedSqlOperator
    own, arguments = partition(arguments, OPTION_NAMES)
    arguments |= {
        "options": {**arguments.get("options", {}), **own},
        "shards": shards,
        "combiner": task_id,
    }
    combine = operator(task_id=task_id, **arguments)
    shared = {k: v for k, v in arguments.items() if k not in COMBINING_ONLY}
    analyse = operator.partial(task_id=f"{task_id}_shard", **shared).expand(
        shard=list(range(shards))
    )
    analyse >> combine
    return analyse, combine
