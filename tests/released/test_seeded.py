"""A seed gives the results that it gave in the first release, from which seeded.json comes.

The block length that dependence="auto" estimates is not promised, and so is not here.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import ecp_polars as ecp

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")


def steps(rows, columns=1):
    """Draw a clear change, a faint one and one of spread. RandomState's stream never changes."""
    noise = np.random.RandomState(rows + columns).normal(size=(4, rows // 4, columns))
    faint = 7 / np.sqrt(rows)
    return np.vstack([noise[0], noise[1] + 1.5, noise[2] + 1.5 + faint, 2 * noise[3] + 1.5])


def up_and_down(rows, columns=1):
    noise = np.random.RandomState(rows + columns).normal(size=(rows, columns))
    return noise + 3 * (np.arange(rows)[:, None] // 250 % 2)


def with_gaps(x):
    return np.where(np.arange(len(x))[:, None] % 17 == 3, np.nan, x)


WEEKLY = steps(420) + 3 * (np.arange(420)[:, None] % 7 >= 5)
UNEVEN = steps(400, 3) * [1, 30, 0.01]
DIVISIVE = {
    "defaults": (steps(400), {}),
    "seed": (steps(400), {"seed": 7, "permutations": 499, "sig_level": 0.2, "min_size": 12}),
    "columns": (steps(400, 3), {}),
    "many columns": (steps(240, 15), {}),
    "alpha 0.5": (steps(400, 2), {"alpha": 0.5}),
    "alpha 2": (steps(400), {"alpha": 2}),
    "ties": (steps(400).round(), {}),
    "k": (steps(400), {"k": 4}),
    "eps": (steps(400), {"eps": 0.01, "half": 100, "permutations": 999}),
    "skip": (with_gaps(steps(400)), {}),
    "interpolate": (with_gaps(steps(400)), {"missing": "interpolate"}),
    "season": (WEEKLY, {"season": 7}),
    "season in blocks": (WEEKLY, {"season": 7, "dependence": 3}),
    "blocks": (steps(400), {"dependence": 5}),
    "robust": (UNEVEN, {"scale": "robust"}),
    "standard": (UNEVEN, {"scale": "standard"}),
    "long": (steps(2400), {}),
    "fast": (steps(6000), {"search": "fast"}),
    "fast columns": (steps(4000, 3), {"search": "fast"}),
    "fast by default": (steps(20_004), {}),
    "fast remainders": (up_and_down(60_000), {"k": 30}),
    "fast remainders of columns": (up_and_down(40_000, 2), {"k": 20}),
}
AGGLO = {
    "tested": (steps(400), {}),
    "tested columns": (steps(400, 3), {"seed": 3, "dependence": 4}),
    "tested fast": (steps(4000), {"search": "fast"}),
    "blocks": (steps(400, 2), {"block_size": 20}),
    "member": (steps(400), {"member": np.arange(400) // 25, "penalty": "count"}),
    "line": (steps(400), {"block_size": 20, "cyclic": False, "penalty": "mean_length"}),
}
TWO_SAMPLES = {
    "defaults": (steps(400), {}),
    "options": (steps(400, 2), {"alpha": 0.5, "permutations": 999, "seed": 5}),
}


def divisive(x, options):
    result = ecp.e_divisive(x, **options)
    names = ["change_points", "order_found", "p_values", "permutations", "considered_last"]
    exact = {name: np.array(getattr(result, name)).tolist() for name in [*names, "search"]}
    return exact, result.statistics.tolist()


def agglo(x, options):
    result = ecp.e_agglo(x, **options)
    exact = {
        "change_points": result.change_points.tolist(),
        "p_values": [change.p_value for change in result.changes],
        "last_merges": result.merged[-5:].tolist(),
        **{name: getattr(result, name) for name in ("rule", "wraps", "search")},
    }
    return exact, [*(change.statistic for change in result.changes), *result.fit[-5:].tolist()]


def two_samples(x, options):
    result = ecp.energy_test(x[100:200], x[200:260], **options)
    exact = {"p_value": result.p_value, "permutations": result.permutations}
    return exact, [result.statistic, ecp.energy_distance(x[100:200], x[200:260])]


CASES = {
    f"{run.__name__}: {name}": (run, *case)
    for run, cases in [(divisive, DIVISIVE), (agglo, AGGLO), (two_samples, TWO_SAMPLES)]
    for name, case in cases.items()
}


@pytest.mark.parametrize("name", CASES)
def test_a_seed_gives_what_it_gave(name):
    run, x, options = CASES[name]
    exact, statistics = run(x, options)
    released = json.loads(Path(__file__).with_name("seeded.json").read_text())[name]
    assert exact == released[0]
    # The fast search's features are float32.
    precision = 1e-5 if exact.get("search") == "fast" else 1e-10
    assert statistics == pytest.approx(released[1], rel=precision, abs=1e-10)
