"""The memory that one series' analysis may take, beyond a few copies of the series."""

import math
import os

from ecp_polars.errors import InputError

VARIABLE = "ECP_POLARS_MEMORY_MB"
DEFAULT_MB = 2048  # This holds the distances of 20,000 rows, the default limit of exact search.
MEGABYTE = 2**20
FLOAT32_BYTES, FLOAT64_BYTES = 4, 8


def memory_budget() -> float:
    """Return the budget in bytes."""
    text = os.environ.get(VARIABLE) or str(DEFAULT_MB)
    try:
        megabytes = float(text)
    except ValueError:
        megabytes = math.nan
    if not 0 < megabytes < math.inf:
        raise InputError(f"{VARIABLE} must be a positive number of megabytes, not {text!r}.")
    return megabytes * MEGABYTE


def check_budget(needed: float, work: str, remedy: str) -> None:
    """Raise before `work` starts if its `needed` bytes exceed the budget."""
    budget = memory_budget()
    if needed > budget:
        raise InputError(
            f"{work} needs {needed / MEGABYTE:,.0f} MB, and the memory budget is "
            f"{budget / MEGABYTE:,.0f} MB. {remedy}, or raise the environment variable {VARIABLE}."
        )
