"""Agreement with R's ecp 3.1.6."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp

SYNTHETIC = Path(__file__).parents[1] / "data" / "reference"
PUBLIC = Path(__file__).parents[3] / "shared" / "reference" / "public"
OPTIONS = ["k", "permutations", "min_size", "alpha", "block_size", "penalty"]

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")


def cases(method):
    for folder in (SYNTHETIC, PUBLIC):
        if not folder.exists():
            reason = (
                "the paper's real data may not be redistributed, and is not beside the checkout"
            )
            yield pytest.param(None, None, marks=pytest.mark.skip(reason=reason))
            continue
        for case in json.loads((folder / "expected.json").read_text()):
            if case["method"] == method:
                name = "-".join([case["file"], *(str(case[o]) for o in OPTIONS if o in case)])
                yield pytest.param(folder, case, id=name)


def load(folder, case):
    frame = pl.read_csv(folder / case["file"], infer_schema_length=None)
    options = {name: case[name] for name in OPTIONS if name in case}
    if "member" in case:
        options["member"] = frame["member"]
    return frame.select(r"^x\d+$"), options


@pytest.mark.parametrize(("folder", "case"), list(cases("divisive")))
def test_divisive(folder, case):
    x, options = load(folder, case)
    result = ecp.e_divisive(x, **options)
    assert result.order_found.tolist() == case["order_found"]
    if "k" in case:
        np.testing.assert_allclose(result.statistics, case["statistics"], rtol=1e-8)
    else:
        assert result.considered_last == case["considered_last"]
        p = np.array(case["p_values"])
        error = np.sqrt(p * (1 - p) * (1 / result.permutations + 1 / case["permutations"]))
        assert np.all(np.abs(result.p_values - p) <= 3 * error)


@pytest.mark.parametrize(("folder", "case"), list(cases("agglo")))
def test_agglo(folder, case):
    x, options = load(folder, case)
    result = ecp.e_agglo(x, **options)
    assert result.change_points.tolist() == case["change_points"]
    assert result.wraps == case["wraps"]
    np.testing.assert_allclose(result.fit, case["fit"], rtol=1e-8)
    assert result.merged[:-1].tolist() == case["merged"][:-1]
