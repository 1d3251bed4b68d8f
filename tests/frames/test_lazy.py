"""A lazy query runs once, when it is collected, and analyses every row."""

import polars as pl
import pytest

KEYS = {"by": "service", "order_by": "time"}
engines = pytest.mark.parametrize("engine", ["streaming", "in-memory"])


@engines
@pytest.mark.parametrize("verb", ["divisive", "change_points"])
@pytest.mark.parametrize(
    "then",
    [
        lambda f: f.filter(pl.col("time").dt.month() > 5),
        lambda f: f.head(2),
        lambda f: f.tail(2),
        lambda f: f.select(pl.last()),
        lambda f: f.select(pl.len()),
    ],
)
def test_later_steps_never_change_the_analysis(panel, engine, verb, then):
    lazy = getattr(panel.lazy().ecp, verb)("latency", **KEYS)
    eager = getattr(panel.ecp, verb)("latency", **KEYS)
    assert lazy.collect_schema() == eager.schema
    assert then(lazy).collect(engine=engine).equals(then(eager))


@engines
@pytest.mark.parametrize(
    ("verb", "extra"),
    [("agglo", {}), ("change_points", {}), ("change_points", {"batch_rows": 400})],
)
def test_nothing_runs_before_a_sink_and_then_once(panel, tmp_path, engine, verb, extra):
    calls = []
    options = {
        "block_size": 90,
        "penalty": lambda boundaries: calls.append(1) or 0,
        **KEYS,
        **extra,
    }
    if verb == "change_points":
        options["method"] = "agglo"
    lazy = getattr(panel.lazy().ecp, verb)("latency", **options)
    lazy.collect_schema(), lazy.explain()
    assert not calls
    lazy.sink_parquet(tmp_path / "out.parquet", engine=engine)
    assert len(calls) == 4 * 4  # groups times blocks
    assert pl.read_parquet(tmp_path / "out.parquet").schema == lazy.collect_schema()


def test_batches_of_a_file_give_the_whole_files_table(panel, tmp_path):
    panel.write_parquet(tmp_path / "panel.parquet", row_group_size=100)
    scan = pl.scan_parquet(tmp_path / "panel.parquet")
    lazy = scan.ecp.change_points(batch_rows=1, **KEYS)
    whole = panel.ecp.change_points(**KEYS)
    assert lazy.collect().equals(whole)
    assert lazy.filter(service="login").head(1).collect().equals(whole[1])
