"""The Airflow provider.

The scheduler imports this package and then forks. If Polars has run a query before the fork, the
task hangs forever. So no code here runs a query at import or in an operator's constructor.
"""

from importlib.util import find_spec
from typing import Any

from ecp_polars.errors import require

if find_spec("airflow") is None:
    require("airflow", "airflow")


def get_provider_info() -> dict[str, Any]:
    """Describe the provider to Airflow."""
    name = "ecp-polars"
    return {
        "package-name": name,
        "name": name,
        "description": "Recurring change point detection that alerts once for each change.",
        "operators": [{"integration-name": name, "python-modules": [f"{__name__}.operators"]}],
        "sensors": [{"integration-name": name, "python-modules": [f"{__name__}.sensors"]}],
        "triggers": [{"integration-name": name, "python-modules": [f"{__name__}.sensors.trigger"]}],
        "extra-links": [f"{__name__}.link.address.ReportLink"],
    }
