"""Validating a single argument. Each error names the argument."""

from numbers import Integral, Real
from typing import Any

from ecp_polars.errors import InputError, InputTypeError

LARGEST_COUNT = 2**62  # so that the sum of two still fits the kernels' 64 bits


def check_integer(name: str, value: Any, low: int, high: int = LARGEST_COUNT) -> None:
    """Require an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputTypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < low:
        raise InputError(f"{name} must be at least {low}, not {value}.")
    if int(value) > high:
        raise InputError(f"{name} must be at most {high}, not {value}.")


def check_real(name: str, value: Any, low: float, high: float, *, inclusive: bool = False) -> None:
    """Require a number above `low`, and below `high` or, if `inclusive`, equal to it."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(f"{name} must be a number, not {value!r}.")
    if not (low < float(value) < high or (inclusive and value == high)):
        bound = "at most" if inclusive else "below"
        raise InputError(f"{name} must be above {low} and {bound} {high}, not {value}.")


def check_choice(name: str, value: Any, choices: tuple[Any, ...], other: str = "") -> None:
    """Require one of `choices`. `other` describes what else the caller accepts."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(map(repr, choices)) + (f", or {other}" if other else "")
        raise InputError(f"{name} must be one of {listed}; got {value!r}.")
