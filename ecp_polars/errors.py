"""The package's exceptions and its warning.

Each class takes one message: Polars rebuilds an exception that passes through a query, and
turns any that needs more arguments into a `TypeError`.
"""

import importlib
import warnings
from pathlib import Path
from sys import _getframe
from types import FrameType, ModuleType


class InputError(ValueError):
    """The data or an option has a value that cannot be analysed. Trying again will not help."""


class InputTypeError(InputError, TypeError):
    """The data or an option has the wrong type."""


class UnfinishedError(InputError):
    """A file is empty or stops short. If it is still being written, trying again will help."""


class NoRowsError(UnfinishedError):
    """A file is the complete result of a query that found no rows. A later query may find some."""


class MissingExtraError(ImportError):
    """A feature needs an optional dependency that is not installed."""


class EcpWarning(UserWarning):
    """The analysis ran, but something about the data makes its answer unreliable."""


def warn(message: str) -> None:
    """Issue an `EcpWarning` that points at the nearest caller outside this package."""
    package, level = str(Path(__file__).parent), 1
    frame: FrameType | None = _getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EcpWarning, stacklevel=level)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        if error.name is None and not isinstance(error, ModuleNotFoundError):
            raise MissingExtraError(
                f"This needs {module}, which fails on import: {error}"
            ) from error
        raise MissingExtraError(
            f"This needs {module}, which is not installed. "
            f'Install the {extra!r} extra: pip install "ecp-polars[{extra}]"'
        ) from error
