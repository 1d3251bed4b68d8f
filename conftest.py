"""What the docstrings' examples take as given."""

import pytest

import ecp_polars as ecp


@pytest.fixture(autouse=True)
def _a_ledger_for_the_examples(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem) and ".tracking." in request.node.name:
        folder = request.getfixturevalue("tmp_path")
        tracker = ecp.Tracker(folder, "latency", by="service", order_by="time")
        tracker.run(ecp.datasets.demo_panel(), "monday")
        doctest_namespace.update(ecp=ecp, folder=folder)
