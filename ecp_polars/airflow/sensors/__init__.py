"""Sensors that wait until an analysis is worth running."""

from ecp_polars.airflow.sensors.files import NewRowsSensor
from ecp_polars.airflow.sensors.sql import SqlNewRowsSensor

__all__ = ["NewRowsSensor", "SqlNewRowsSensor"]
