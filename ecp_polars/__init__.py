"""Change point detection by energy statistics, for NumPy, Polars and Airflow.

Importing the package registers the `ecp` namespaces. It runs no Polars query and starts no
thread, so a process may fork afterwards.
"""

from ecp_polars import datasets, metrics
from ecp_polars import namespaces as _namespaces  # noqa: F401
from ecp_polars._version import __version__ as __version__
from ecp_polars.errors import EcpWarning, InputError
from ecp_polars.frames.compare.function import compare
from ecp_polars.frames.functions import agglo, auto, change_points, divisive, explain, segments
from ecp_polars.methods.agglo.method import e_agglo
from ecp_polars.methods.agglo.result import AggloResult
from ecp_polars.methods.auto.method import e_auto
from ecp_polars.methods.auto.result import AutoResult
from ecp_polars.methods.changes.description import Change
from ecp_polars.methods.divisive.method import e_divisive
from ecp_polars.methods.divisive.result import DivisiveResult
from ecp_polars.methods.energy.two_samples import EnergyTestResult, energy_distance, energy_test
from ecp_polars.reading.reader import read_table
from ecp_polars.report.charts import plot
from ecp_polars.report.fit_chart import plot_fit
from ecp_polars.report.page.function import html_report
from ecp_polars.tracking.delivery import Run
from ecp_polars.tracking.health import Health
from ecp_polars.tracking.ledger import Ledger
from ecp_polars.tracking.tracker import Tracker

__all__ = [
    "AggloResult",
    "AutoResult",
    "Change",
    "DivisiveResult",
    "EcpWarning",
    "EnergyTestResult",
    "Health",
    "InputError",
    "Ledger",
    "Run",
    "Tracker",
    "agglo",
    "auto",
    "change_points",
    "compare",
    "datasets",
    "divisive",
    "e_agglo",
    "e_auto",
    "e_divisive",
    "energy_distance",
    "energy_test",
    "explain",
    "html_report",
    "metrics",
    "plot",
    "plot_fit",
    "read_table",
    "segments",
]
