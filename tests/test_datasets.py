import numpy as np
import pytest

import ecp_polars as ecp
from ecp_polars import datasets


@pytest.mark.parametrize(
    "draw", [datasets.paper_normal, datasets.paper_covariance, datasets.paper_tails]
)
def test_examples_change_where_they_say(draw):
    x, truth, _ = draw(600)
    found = ecp.e_divisive(x, k=len(truth)).change_points
    assert ecp.metrics.hausdorff(truth, found) <= 30
    assert np.array_equal(draw(600).x, x)
    assert not np.array_equal(draw(600, seed=1).x, x)


def test_the_covariance_example_has_unit_variances_and_correlation_0_9():
    middle = np.split(datasets.paper_covariance(20_000).x, 3)[1]
    np.testing.assert_allclose(np.cov(middle.T), 0.9 + 0.1 * np.eye(3), atol=0.04)


def test_the_point_process_has_the_means_of_its_mixtures():
    x, truth, member = datasets.paper_point_process(rate=30_000)
    means = [part[:, 0].mean() for part in np.split(x, truth)]
    assert means == pytest.approx([-0.5, 0.25, -0.525, 1.35], abs=0.1)
    assert (member[truth].tolist(), member[-1]) == ([12, 36, 54], 83)
