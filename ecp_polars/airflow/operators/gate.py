"""Acting on new changes."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from airflow.providers.common.compat.sdk import (
    AirflowFailException,
    AirflowSkipException,
    BaseBranchOperator,
    Context,
)

from ecp_polars.airflow.arguments import at_parse_time, names
from ecp_polars.airflow.context import task_rules
from ecp_polars.airflow.results import MOST_IDS, SUMMARY_CHARACTERS
from ecp_polars.errors import InputError
from ecp_polars.options.checks import check_choice
from ecp_polars.options.docstrings import explained
from ecp_polars.report.wording import count


class ChangesFound(AirflowFailException):
    """Why a gate fails when nothing broke. A failure callback has it as `context["exception"]`."""


@explained()
class ChangeGateOperator(BaseBranchOperator):
    """Turns new changes into a task's state, which any notifier or callback can carry.

    Parameters
    ----------
    result
        A task that finds changes, as `task.output`. A mapped task's, or a list of several, counts
        as one result, which has each under `results`.
    mode
        "fail" raises `ChangesFound` with their summary if there are new changes, and fails
        otherwise if no series could be tested. "skip" succeeds if there are new changes, and is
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
        with at_parse_time(self.task_id):
            check_choice("mode", mode, ("fail", "skip", "branch"))
            if (mode == "branch") != bool(if_changed or otherwise):
                raise InputError("if_changed and otherwise go with mode='branch', which needs one.")

    def execute(self, context: Context) -> Any:
        """Fail, skip or branch."""
        with task_rules(self.log):
            results = _listed(self.result)
        changed = [own for own in results if own["new_changes"]]
        if self.mode == "branch":
            return self.do_branch(
                context, names(self.if_changed if changed else self.otherwise) or None
            )
        if changed and self.mode == "fail":
            raise ChangesFound("\n".join(map(_in_words, changed)))
        if self.mode == "fail" and (not results or any(own.get("tested") == 0 for own in results)):
            raise AirflowFailException(
                "No series could be tested, so the gate cannot pass. The log of the task that "
                "finds changes says why."
            )
        if not changed and self.mode == "skip":
            raise AirflowSkipException("No new changes.")
        return dict(self.result) if isinstance(self.result, Mapping) else _combined(results)


def _listed(result: Any) -> list[Mapping[str, Any]]:
    """Return the results of one task, of a mapped one, or of a list of either."""
    if isinstance(result, Mapping) and "new_changes" in result:
        return [result]
    if isinstance(result, Sequence) and not isinstance(result, str):
        return [own for part in result for own in _listed(part)]
    raise InputError("result must be the .output of a task that finds changes.")


def _in_words(result: Mapping[str, Any]) -> str:
    where = result["report"] or result["changes"]
    return f"{count(result['new_changes'], 'new change')}; see {where}\n{result['summary']}"


def _combined(results: list[Mapping[str, Any]]) -> dict[str, Any]:
    totals = ("new_changes", "series", "rows", "tested", "retractions")
    summaries = (own["summary"] for own in results if own["summary"])
    return {
        **{name: sum(own.get(name, 0) for own in results) for name in totals},
        "summary": "\n".join(summaries)[:SUMMARY_CHARACTERS],
        "change_ids": [name for own in results for name in own.get("change_ids", ())][:MOST_IDS],
        "results": [dict(own) for own in results],
    }
