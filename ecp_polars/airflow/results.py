"""Describes a run for its task's XCom, its log and its error message."""

from typing import Any

from ecp_polars import Run
from ecp_polars.airflow.messages import change_ids
from ecp_polars.report.incidents import summary
from ecp_polars.report.wording import count, printable
from ecp_polars.runtime.notices import with_series_name

# The result goes into an XCom and an asset's event, which are meant to be small.
SUMMARY_CHANGES, SUMMARY_CHARACTERS = 5, 1500
MAX_IDS, MAX_PROBLEMS, PROBLEM_CHARACTERS = 1000, 5, 300
LOGGED_PROBLEMS = 20


def task_result(run: Run, folder: str, *, has_report: bool) -> dict[str, Any]:
    """Describe a run whose files are in `folder`, in values that JSON can represent."""
    health, problems = run.health, _describe_problems(run, MAX_PROBLEMS)
    return {
        "new_changes": run.alerts.height,
        "series": health.series,
        "rows": health.rows,
        "changes": f"{folder}/changes.parquet",
        "report": f"{folder}/report.html" if has_report else None,
        "summary": summary(run.alerts, most=SUMMARY_CHANGES)[:SUMMARY_CHARACTERS],
        "tested": health.analysed + health.unchanged,
        "change_ids": change_ids(run)[:MAX_IDS],
        "retractions": run.retractions.height,
        "health": {
            "ok": health.ok,
            "watched": health.watched,
            **health.counts,
            "summary": str(health),
            "problems": [problem[:PROBLEM_CHARACTERS] for problem in problems],
        },
    }


def log_run(log: Any, run: Run, folder: str, *, is_dry: bool) -> None:
    """Log the changes, and a warning for each problem with the run's health."""
    found = count(run.alerts.height, "new change")
    log.info("%s%s in %s; see %s", "Dry run: " if is_dry else "", found, run.health, folder)
    for line in run.summary().splitlines():
        log.info("%s", line)
    for problem in _describe_problems(run, LOGGED_PROBLEMS):
        log.warning("%s", problem)
    if not run.health.watched:
        log.warning("%s With fail_on_problem='all', that fails the task.", _describe_health(run))


def health_error(run: Run) -> str:
    """Say why a run's health fails its task, and which alerts stay pending as a result."""
    lines = [_describe_health(run), *_describe_problems(run, MAX_PROBLEMS)]
    if run.alerts.height:
        lines.append(f"Not yet delivered: {count(run.alerts.height, 'change')}.")
        lines.append(summary(run.alerts, most=SUMMARY_CHANGES))
    return "\n".join(lines)


def _describe_health(run: Run) -> str:
    if not run.health.series:
        return "The table has no rows for this run, so nothing was tested."
    if not run.health.watched:
        return f"No series is both tested and up to date: {run.health}."
    return f"{run.health}."


def _describe_problems(run: Run, limit: int) -> list[str]:
    """Describe the first problems, in an order that does not depend on the shards."""
    problems = sorted(run.health.problems, key=lambda problem: (problem.kind, problem.series))
    return [
        printable(with_series_name(problem.series, problem.message)) for problem in problems[:limit]
    ]
