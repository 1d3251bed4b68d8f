"""Acting on new changes."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from airflow.sdk import BaseBranchOperator, Context
from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException

from ecp_polars.airflow.context import names, task_rules
from ecp_polars.errors import InputError
from ecp_polars.options.checks import check_choice
from ecp_polars.options.docstrings import explained
from ecp_polars.report.wording import count


@explained()
class ChangeGateOperator(BaseBranchOperator):
    """Turns new changes into a task's state, which any notifier or callback can carry.

    Parameters
    ----------
    result
        A task that finds changes, as `task.output`.
    mode
        "fail" fails if there are new changes, with their summary as the error, and if no series
        could be tested. "skip" succeeds if there are new changes, and is otherwise skipped with
        all that follows. "branch" chooses tasks.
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

    def execute(self, context: Context) -> Any:
        """Fail, skip or branch."""
        with task_rules(self.log):
            check_choice("mode", self.mode, ("fail", "skip", "branch"))
            if (self.mode == "branch") != bool(self.if_changed or self.otherwise):
                raise InputError("if_changed and otherwise go with mode='branch', which needs one.")
            if not (isinstance(self.result, Mapping) and "new_changes" in self.result):
                raise InputError("result must be the .output of a task that finds changes.")
        changed = self.result["new_changes"]
        if self.mode == "branch":
            return self.do_branch(
                context, names(self.if_changed if changed else self.otherwise) or None
            )
        if changed and self.mode == "fail":
            where = self.result["report"] or self.result["changes"]
            raise AirflowFailException(
                f"{count(changed, 'new change')}; see {where}\n{self.result['summary']}"
            )
        if self.mode == "fail" and self.result.get("tested") == 0:
            raise AirflowFailException(
                "No series could be tested, so the gate cannot pass. The log of the task that "
                "finds changes says why."
            )
        if not changed and self.mode == "skip":
            raise AirflowSkipException("No new changes.")
        return dict(self.result)
