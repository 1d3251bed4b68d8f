"""The gate: a task that fails, skips or branches on new changes."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from airflow.providers.common.compat.sdk import (
    AirflowFailException,
    AirflowSkipException,
    BaseBranchOperator,
    Context,
)

from ecp_polars.airflow.arguments import as_names, naming_the_task
from ecp_polars.airflow.context import task_error_handling
from ecp_polars.airflow.results import MAX_IDS, SUMMARY_CHARACTERS
from ecp_polars.errors import InputError
from ecp_polars.options.checks import check_choice
from ecp_polars.options.docstrings import with_parameter_docs
from ecp_polars.report.wording import count


class ChangesFound(AirflowFailException):
    """A gate found new changes. A failure callback has this error as `context["exception"]`."""


@with_parameter_docs()
class ChangeGateOperator(BaseBranchOperator):
    """Turns new changes into a task's state, which any notifier or callback can report.

    Parameters
    ----------
    result
        A task that finds changes, as `task.output`. The outputs of a mapped task, or a list of
        several, are summed into one result, which lists them under `results`.
    mode
        "fail" raises `ChangesFound` with their summary if there are new changes, and also
        fails if no series could be tested. "skip" succeeds if there are new changes, and is
        otherwise skipped with all that follows. "branch" chooses tasks.
    if_changed, otherwise
        With "branch", the ids of the downstream tasks to follow in each case.

    Examples
    --------
    >>> from airflow.sdk import DAG
    >>> from ecp_polars.airflow.operators import ChangePointOperator
    >>> with DAG("latency"):
    ...     detect = ChangePointOperator(task_id="detect", source="/data/latency.csv")
    ...     gate = ChangeGateOperator(task_id="gate", result=detect.output, mode="skip")
    >>> gate.upstream_task_ids
    {'detect'}
    """

    template_fields: Sequence[str] = ("result",)

    def __init__(
        self,
        *,
        result: Any,
        mode: Literal["fail", "skip", "branch"] = "fail",
        if_changed: str | Sequence[str] | None = None,
        otherwise: str | Sequence[str] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.result, self.mode = result, mode
        self.if_changed, self.otherwise = if_changed, otherwise
        with naming_the_task(self.task_id):
            check_choice("mode", mode, ("fail", "skip", "branch"))
            if (mode == "branch") != bool(if_changed or otherwise):
                raise InputError("if_changed and otherwise go with mode='branch', which needs one.")

    def execute(self, context: Context) -> Any:
        """Fail, skip or branch."""
        with task_error_handling(self.log):
            results = _flatten(self.result)
        changed = [result for result in results if result["new_changes"]]
        if self.mode == "branch":
            task_ids = as_names(self.if_changed if changed else self.otherwise)
            return self.do_branch(context, task_ids or None)
        if changed and self.mode == "fail":
            raise ChangesFound("\n".join(map(_describe, changed)))
        if self.mode == "fail" and (not results or any(r.get("tested") == 0 for r in results)):
            raise AirflowFailException(
                "No series could be tested, so the gate cannot pass. The log of the task that "
                "finds changes says why."
            )
        if not changed and self.mode == "skip":
            raise AirflowSkipException("No new changes.")
        return dict(self.result) if isinstance(self.result, Mapping) else _combine(results)


def _flatten(result: Any) -> list[Mapping[str, Any]]:
    """Return the results of one task, of a mapped one, or of a list of either."""
    if isinstance(result, Mapping) and "new_changes" in result:
        return [result]
    if isinstance(result, Sequence) and not isinstance(result, str):
        return [item for part in result for item in _flatten(part)]
    raise InputError("result must be the .output of a task that finds changes.")


def _describe(result: Mapping[str, Any]) -> str:
    where = result["report"] or result["changes"]
    return f"{count(result['new_changes'], 'new change')}; see {where}\n{result['summary']}"


def _combine(results: list[Mapping[str, Any]]) -> dict[str, Any]:
    totals = ("new_changes", "series", "rows", "tested", "retractions")
    summaries = (result["summary"] for result in results if result["summary"])
    return {
        **{name: sum(result.get(name, 0) for result in results) for name in totals},
        "summary": "\n".join(summaries)[:SUMMARY_CHARACTERS],
        "change_ids": [name for r in results for name in r.get("change_ids", ())][:MAX_IDS],
        "results": [dict(result) for result in results],
    }
