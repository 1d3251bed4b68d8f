"""Runs tasks in the test's process, without a scheduler."""

from airflow.providers.common.compat.sdk import DAG

from ecp_polars.airflow.operators import sharded_change_points


def run_sharded(context, shards, **arguments):
    """Run each shard and then the task that combines them, and return that task's result."""
    with DAG("adhoc_airflow", schedule=None):  # Airflow gives this id to a task without a DAG.
        mapped, combine = sharded_change_points(shards=shards, **arguments)
    for shard in range(shards):
        mapped.unmap({"shard": shard}).execute(context)
    return combine.execute(context)
