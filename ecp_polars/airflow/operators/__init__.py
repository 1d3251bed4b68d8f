"""Operators that find changes, and one that acts on them."""

from ecp_polars.airflow.operators.files import ChangePointOperator
from ecp_polars.airflow.operators.gate import ChangeGateOperator, ChangesFound
from ecp_polars.airflow.operators.shards import sharded_change_points
from ecp_polars.airflow.operators.sql import SqlChangePointOperator

__all__ = [
    "ChangeGateOperator",
    "ChangePointOperator",
    "ChangesFound",
    "SqlChangePointOperator",
    "sharded_change_points",
]
