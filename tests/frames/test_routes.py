"""The published methods give the same answer on arrays, frames, expressions and Series."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecp_polars as ecp
from tests.strategies import series

pytestmark = pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")

CALLS = [
    ("divisive", {}),
    ("divisive", {"alpha": 0.7, "seed": 5, "missing": "interpolate"}),
    ("divisive", {"k": 2}),
    ("divisive", {"dependence": "auto", "scale": "robust", "season": 5}),
    ("agglo", {"dependence": 3, "search": "fast"}),
    ("agglo", {"block_size": 7}),
    ("agglo", {"block_size": 5, "penalty": "count", "cyclic": False}),
]


@settings(max_examples=40)
@given(
    groups=st.lists(series(min_rows=1, columns=[2]), min_size=1, max_size=4),
    call=st.sampled_from(CALLS),
    seed=st.integers(0, 99),
)
def test_every_route_agrees_with_the_arrays(groups, call, seed):
    method, options = call[0], call[1] | {"min_size": 8}
    rng, parts, expected = np.random.default_rng(seed), [], {}
    for key, x in zip(["a", None, "", "b"], groups, strict=False):
        x[rng.random(x.shape) < 0.02] = np.nan
        result = getattr(ecp, f"e_{method}")(x, **options)
        expected[key] = result.changes
        truth = np.searchsorted(result.change_points, np.arange(len(x)), "right")
        columns = {"t": np.arange(len(x)), "x": x[:, 0], "y": x[:, 1], "truth": truth}
        parts.append(pl.DataFrame(columns).with_columns(g=pl.lit(key, pl.String)))
    frame = pl.concat(parts).sample(fraction=1, shuffle=True, seed=seed).fill_nan(None)
    keywords = {"by": "g", "order_by": "t", **options}

    lazy = getattr(frame.lazy().ecp, method)(["x", "y"], **keywords)
    labelled = [lazy.collect(engine=engine) for engine in ("streaming", "in-memory")]
    labelled.append(frame.pipe(getattr(ecp, method), ["x", "y"], threads=1, **keywords))
    for both in (pl.struct("x", "y"), pl.concat_arr("x", "y")):
        labels = getattr(both.ecp, method)(**options).over("g", order_by="t")
        labelled.append(frame.with_columns(segment=labels))
    for result in labelled:
        assert result.drop("segment").equals(frame)
        assert result.schema["segment"] == pl.UInt32
        assert result["segment"].to_list() == frame["truth"].to_list()

    table = frame.ecp.change_points(["x", "y"], method=method, **keywords)
    batched = frame.lazy().ecp.change_points(["x", "y"], method=method, batch_rows=50, **keywords)
    assert batched.collect().equals(table)
    both = pl.struct("x", "y").ecp
    listed = (
        frame.sort("t")
        .group_by("g")
        .agg(
            at=both.change_points(method=method, **options),
            details=both.change_points(method=method, details=True, **options),
        )
    )
    for key, positions, details in listed.rows():
        rows = table.filter(pl.col("g").eq_missing(key))
        assert positions == [change.position for change in expected[key]]
        assert details == rows.select(listed.schema["details"].inner.to_schema().keys()).to_dicts()
        assert rows.select("p_value", "statistic", "change_kind", "effect_size").rows() == [
            (c.p_value, c.statistic, c.kind, c.effect_size) for c in expected[key]
        ]


def test_a_series_gives_labels_and_positions(step):
    column = pl.Series("x", step)
    assert column.ecp.divisive().equals(pl.Series("x", [0] * 100 + [1] * 100), check_names=True)
    assert column.ecp.change_points().to_list() == [100]
    assert column.ecp.change_points(details=True)[0]["change_kind"] == "level"


def test_member_is_a_column_an_expression_or_values(step):
    frame = pl.DataFrame({"x": step, "m": np.arange(200) // 20})
    labels = ecp.e_agglo(step, block_size=20).labels.tolist()
    assert frame.ecp.agglo(member="m")["segment"].to_list() == labels
    for member in (pl.col("m").cast(pl.String), frame["m"].to_list()):
        assert frame.ecp.agglo("x", member=member)["segment"].to_list() == labels
    assert frame.select(pl.col("x").ecp.agglo(member="m"))["x"].to_list() == labels


def test_expressions_run_in_dynamic_and_rolling_windows(step):
    frame = pl.DataFrame({"x": step}).with_row_index("t").cast({"t": pl.Int64})
    found = pl.col("x").ecp.change_points(k=1)
    dynamic = frame.group_by_dynamic("t", every="50i", period="150i").agg(found)
    assert dynamic["x"].to_list()[:2] == [[100], [50]]
    rolling = frame.rolling("t", period="80i").agg(found)
    assert (rolling["x"][10].to_list(), rolling["x"][139].to_list()) == ([], [40])
