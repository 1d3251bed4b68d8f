import importlib

import numpy as np
import pytest

from ecp_polars._kernels import INSTRUCTION_SET, available

# Only the build that this machine loads runs by default. The others count as slow.
BUILDS = [
    pytest.param(name, marks=() if name == INSTRUCTION_SET else pytest.mark.slow)
    for name in available()
]


@pytest.fixture(params=BUILDS, scope="session")
def kernels(request):
    """Each build of the kernels that can run here."""
    return importlib.import_module(f"ecp_polars._kernels.{request.param}")


@pytest.fixture
def stop():
    """A stop flag that is never set."""
    return np.zeros(1, np.int32)


@pytest.fixture
def exact_search(kernels, stop):
    """Returns an exact search of x, shape (n, d), that has found its best split."""

    def observed(x, alpha, min_size, stored=False, build=kernels):
        search = build.ExactSearch(x.T, alpha, min_size, stored)
        search.observe(None, stop)
        return search

    return observed


@pytest.fixture(scope="session")
def probe(kernels):
    """Calls one building block of the model, by its name."""

    def call(name, *arguments):
        with kernels.Probe(np.zeros(1, np.int32)) as blocks:
            return getattr(blocks, name)(*arguments)

    return call
