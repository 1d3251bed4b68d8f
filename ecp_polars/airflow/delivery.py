"""From a run to those who should hear of it: once if all goes well, and never less than once."""

from dataclasses import dataclass, replace
from typing import Any

import polars as pl
from airflow.providers.common.compat.sdk import Asset, AssetAlias, Context

from ecp_polars import Ledger, Run
from ecp_polars.airflow.arguments import listed
from ecp_polars.airflow.context import RunName, is_the_task
from ecp_polars.airflow.versions import alias_extra, is_running


def without_those_under_way(run: Run, pending: pl.DataFrame, context: Context) -> Run:
    """Leave to an overlapping run the alerts that it has found, and is about to deliver."""
    if pending.is_empty():
        return run
    busy = []
    for finder in pending.filter(alert_pending="alert")["alert_run"].unique():
        name = RunName.parse(finder)
        if name is not None and finder != run.run_id and is_running(context, *name):
            busy.append(finder)
    if not busy:
        return run
    theirs = pending.filter(pl.col("alert_run").is_in(busy))["change_id"]
    return replace(run, alerts=run.alerts.filter(~pl.col("change_id").is_in(theirs.implode())))


def undelivered(run: Run, pending: pl.DataFrame) -> Run:
    """Keep what nobody has heard yet. A cleared task is given its first try's changes again."""

    def waiting(offered: pl.DataFrame, kind: str) -> pl.DataFrame:
        if pending.is_empty():
            return offered.clear()
        names = pending.filter(alert_pending=kind)["change_id"]
        return offered.filter(pl.col("change_id").is_in(names.implode()))

    alerts, retractions = waiting(run.alerts, "alert"), waiting(run.retractions, "retraction")
    return replace(run, alerts=alerts, retractions=retractions)


def signal(
    outlets: list[Any], extra: dict[str, Any] | None, fallback: str, context: Context
) -> list[Any]:
    """Give each asset one event with `extra`, or none. Return the outlets for Airflow to signal.

    Airflow signals every asset that a task has among its outlets when it succeeds, and an alias
    only on request. An alias without an asset stands for the folder `fallback`.
    """
    assets = [outlet for outlet in outlets if isinstance(outlet, Asset)]
    aliases = [outlet for outlet in outlets if isinstance(outlet, AssetAlias)]
    others = [outlet for outlet in outlets if not isinstance(outlet, Asset)]
    if extra is None:
        return others
    for alias in aliases:
        for asset in assets or [Asset(fallback)]:
            context["outlet_events"][alias].add(asset, extra=alias_extra(extra))
    if aliases:
        return others
    for asset in assets:
        context["outlet_events"][asset].extra = extra
    return outlets


def acknowledge_on_success(task: Any, ledger: Ledger, run: Run, context: Context) -> None:
    """Acknowledge a run once its task has succeeded.

    Airflow stores the result and the events only after `execute`. If that fails, or the worker
    dies first, the alerts stay pending for the next try or the next run.
    """
    if not is_the_task(task, context):  # so no callback of its own will come
        ledger.acknowledge(run)
        return
    others = [own for own in listed(task.on_success_callback) if not isinstance(own, _Receipt)]
    task.on_success_callback = [_Receipt(ledger, run), *others]


@dataclass(frozen=True, eq=False, repr=False)
class _Receipt:
    ledger: Ledger
    run: Run

    def __call__(self, context: Context) -> None:
        self.ledger.acknowledge(self.run)
