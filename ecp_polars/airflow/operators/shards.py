"""Divides a panel among several tasks, which write their shards to files for a last task."""

from typing import Any, cast

from airflow.providers.common.compat.sdk import Context

from ecp_polars import Run, Tracker
from ecp_polars.airflow.context import RunName, task_error_handling
from ecp_polars.airflow.operators.base import SHARED_ARGUMENTS, BaseChangePointOperator
from ecp_polars.airflow.operators.files import ChangePointOperator
from ecp_polars.airflow.operators.options import OPTION_NAMES
from ecp_polars.airflow.operators.sql import SqlChangePointOperator
from ecp_polars.errors import InputError
from ecp_polars.options.base import partition
from ecp_polars.options.checks import check_integer
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.tracking.plan import UNATTENDED_DEFAULTS
from ecp_polars.tracking.recent import Shard
from ecp_polars.tracking.shards import is_dated, shard_size
from ecp_polars.tracking.storage.folder import Folder, safe_name
from ecp_polars.tracking.tracker import Table

# These arguments concern the result, so only the task that combines the shards gets them.
COMBINER_ONLY = ("outlets", "notify", "on_success_callback", "do_xcom_push", "multiple_outputs")


class _Sharded(BaseChangePointOperator):
    """Analyses one shard for the task `combiner` or, if `shard` is None, combines all shards."""

    def __init__(
        self, *, shards: int, combiner: str | None = None, shard: int | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.shards, self.combiner, self.shard = shards, combiner, shard

    def execute(self, context: Context) -> dict[str, Any]:
        if self.shard is None:
            return super().execute(context)
        with task_error_handling(self.log):
            tracker = self.tracker()
            times = self.times(context)
            batch = self.read_batch(tracker, times, Shard(self.shard, self.shards))
            rows, now = cast(Table, batch), self.now(tracker, batch, times)
            part = tracker.analyse_shard(
                rows, self.shard, self.shards, append=self.is_stream, now=now
            )
            self._folder(context).write(self._file(self.shard), part)
        return shard_size(part)

    def run_tracker(self, tracker: Tracker, context: Context, *, is_dry: bool) -> Run:
        folder, parts = self._folder(context), []
        for number in range(self.shards):
            if (part := folder.read(self._file(number))) is None:
                raise InputError(
                    f"Shard {number} left nothing in {folder.name}. Every worker must reach that "
                    "folder: put ledger or output_dir on a shared disk or an object store."
                )
            parts.append(part)
        now = self.times(context).now() if any(map(is_dated, parts)) else None
        return tracker.run_shards(parts, str(RunName.of(self, context)), now=now, dry_run=is_dry)

    def _folder(self, context: Context) -> Folder:
        name = RunName.of(self, context)._replace(
            task_id=self.combiner or self.task_id, map_index=-1
        )
        return self.output_folder().inside(safe_name(str(name)))

    def _file(self, number: int) -> str:
        return f"shard-{number}-of-{self.shards}.zip"


class ShardedFileOperator(_Sharded, ChangePointOperator):
    """Shards of files."""

    template_fields = ChangePointOperator.template_fields


class ShardedSqlOperator(_Sharded, SqlChangePointOperator):
    """Shards of a table or a query."""

    template_fields = SqlChangePointOperator.template_fields
    template_ext = SqlChangePointOperator.template_ext


@with_parameter_docs(options=SHARED_ARGUMENTS, defaults=UNATTENDED_DEFAULTS)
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
    keyword_options, arguments = partition(arguments, OPTION_NAMES)
    arguments |= {"options": {**arguments.get("options", {}), **keyword_options}, "shards": shards}
    combine = operator(task_id=task_id, **arguments)
    shared = {k: v for k, v in arguments.items() if k not in COMBINER_ONLY}
    shared["combiner"] = combine.task_id  # Unlike `task_id`, this includes any task groups.
    partial = operator.partial(task_id=f"{task_id}_shard", **shared)
    analyse = partial.expand(shard=list(range(shards)))
    analyse >> combine
    return analyse, combine
