"""A DAG that must fail to be parsed."""

from airflow.providers.common.compat.sdk import DAG

from ecp_polars.airflow.operators import ChangePointOperator

with DAG("misspelt", schedule=None):
    ChangePointOperator(task_id="detect", source="table.csv", direction="dwon")
