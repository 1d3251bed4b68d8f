"""The compiled kernels, in the fastest build that this machine can run."""

import importlib
import importlib.util
import os
from pathlib import Path
from typing import TYPE_CHECKING

from ecp_polars.errors import InputError

__all__ = ["INSTRUCTION_SET", "available", "kernels"]

# The modules that every platform builds.
REQUIRED = ("baseline", "cpu")

if not all(importlib.util.find_spec(f"{__name__}.{name}") for name in REQUIRED):
    raise ImportError(
        f"The kernels of ecp_polars are not built in {Path(__file__).parents[1]}, for this Python. "
        "In a clone's folder, Python imports the clone and not what `pip install .` installed. "
        "Start Python in another folder, or build the kernels in place with `pip install -e .`."
    )

from ecp_polars._kernels import cpu  # noqa: E402


def available() -> list[str]:
    """Return the instruction sets that are both built and usable here, slowest first."""
    return [
        name for name in cpu.instruction_sets() if importlib.util.find_spec(f"{__name__}.{name}")
    ]


def _choose() -> str:
    usable = available()
    name = os.environ.get("ECP_POLARS_ISA") or usable[-1]
    if name not in usable:
        raise InputError(
            f"ECP_POLARS_ISA={name} cannot run on this machine. "
            f"Unset it, or choose from {', '.join(usable)}."
        )
    return name


INSTRUCTION_SET = _choose()

if TYPE_CHECKING:
    from ecp_polars._kernels import baseline as kernels
else:
    kernels = importlib.import_module(f"{__name__}.{INSTRUCTION_SET}")
