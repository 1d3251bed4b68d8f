"""Delivers each alert at least once, and exactly once if no task fails."""

from dataclasses import dataclass, replace
from typing import Any

import polars as pl
from airflow.providers.common.compat.sdk import Asset, AssetAlias, Context

from ecp_polars import Ledger, Run
from ecp_polars.airflow.arguments import as_list
from ecp_polars.airflow.context import RunName, is_run_by_airflow
from ecp_polars.airflow.versions import alias_extra, is_running


def without_alerts_of_running_tasks(run: Run, pending: pl.DataFrame, context: Context) -> Run:
    """Drop the pending alerts that an overlapping run found, since that run will deliver them."""
    if pending.is_empty():
        return run
    running = []
    for run_id in pending.filter(alert_pending="alert")["alert_run"].unique():
        name = RunName.parse(run_id)
        if name is not None and run_id != run.run_id and is_running(context, *name):
            running.append(run_id)
    if not running:
        return run
    theirs = pending.filter(pl.col("alert_run").is_in(running))["change_id"]
    return replace(run, alerts=run.alerts.filter(~pl.col("change_id").is_in(theirs.implode())))


def undelivered(run: Run, pending: pl.DataFrame) -> Run:
    """Keep only what is pending. A cleared task's run also has the changes that it delivered."""

    def only_pending(changes: pl.DataFrame, kind: str) -> pl.DataFrame:
        if pending.is_empty():
            return changes.clear()
        ids = pending.filter(alert_pending=kind)["change_id"]
        return changes.filter(pl.col("change_id").is_in(ids.implode()))

    alerts = only_pending(run.alerts, "alert")
    return replace(run, alerts=alerts, retractions=only_pending(run.retractions, "retraction"))


def emit_asset_events(
    outlets: list[Any], extra: dict[str, Any] | None, default_uri: str, context: Context
) -> list[Any]:
    """Give each asset one event with `extra`, or none if that is None. Return the new outlets.

    When a task succeeds, Airflow emits an event for every asset among its outlets, so an asset
    that should get none is left out. An alias emits only the events that are added to it. If the
    task has an alias but no asset, the event is for the asset `default_uri`.
    """
    assets = [outlet for outlet in outlets if isinstance(outlet, Asset)]
    aliases = [outlet for outlet in outlets if isinstance(outlet, AssetAlias)]
    others = [outlet for outlet in outlets if not isinstance(outlet, Asset)]
    if extra is None:
        return others
    for alias in aliases:
        for asset in assets or [Asset(default_uri)]:
            context["outlet_events"][alias].add(asset, extra=alias_extra(extra))
    if aliases:
        return others
    for asset in assets:
        context["outlet_events"][asset].extra = extra
    return outlets


def acknowledge_on_success(task: Any, ledger: Ledger, run: Run, context: Context) -> None:
    """Mark a run's alerts as delivered once its task has succeeded.

    Airflow stores the result and the events only after `execute`. If that fails, or the worker
    dies first, the alerts stay pending for the next try or the next run.
    """
    if not is_run_by_airflow(task, context):  # Airflow will not run this operator's callbacks.
        ledger.acknowledge(run)
        return
    others = [c for c in as_list(task.on_success_callback) if not isinstance(c, _Acknowledge)]
    task.on_success_callback = [_Acknowledge(ledger, run), *others]


@dataclass(frozen=True, eq=False, repr=False)
class _Acknowledge:
    """A success callback. It is a class, so that one left by an earlier try can be recognised."""

    ledger: Ledger
    run: Run

    def __call__(self, context: Context) -> None:
        self.ledger.acknowledge(self.run)
