"""Nonparametric change point detection: E-Divisive and E-Agglo for NumPy, Polars and Airflow."""

from ecp_polars import datasets, metrics
from ecp_polars.errors import EcpWarning, InputError
from ecp_polars.methods.agglo import e_agglo
from ecp_polars.methods.divisive import e_divisive
from ecp_polars.methods.energy import EnergyTestResult, energy_distance, energy_test
from ecp_polars.methods.results import AggloResult, DivisiveResult

__version__ = "0.1.0"
