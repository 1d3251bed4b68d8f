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
