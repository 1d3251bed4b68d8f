import importlib

import numpy as np
import pytest

from ecp_polars._kernels import available


@pytest.fixture(params=available(), scope="session")
def kernels(request):
    return importlib.import_module(f"ecp_polars._kernels.{request.param}")


@pytest.fixture
def go():
    """A stop flag that is never set."""
    return np.zeros(1, np.int32)


@pytest.fixture(scope="session")
def probe(kernels):
    """Calls one building block of the model, by its name."""

    def call(name, *arguments):
        with kernels.Probe(np.zeros(1, np.int32)) as blocks:
            return getattr(blocks, name)(*arguments)

    return call
