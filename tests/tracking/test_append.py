"""`append`: the alerts of a stream are those of `run`, whatever its batches are like."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from tests.tracking.helpers import panel_of, stored_rows

T = pl.col("t")
FACTS = ("g", "t", "position", "change_kind", "change_direction", "change_id")


def stream(tracker, frame, ends, start=0):
    """Append the rows up to each of `ends` in turn, and return the runs."""
    bounds = zip([start, *ends], ends, strict=False)
    batches = {end: frame.filter(T.is_between(first, end - 1)) for first, end in bounds}
    return [tracker.append(rows, end, acknowledged=True) for end, rows in batches.items()]


def told(runs):
    return [(run.run_id, *row) for run in runs for row in run.alerts.select(FACTS).rows()]


@pytest.fixture
def eventful(rng):
    """A step, an outage, a wider spread, two quiet series and a step among weekends."""
    x, rows = rng.normal(100, size=(6, 460)), np.arange(460)
    x[0, 405:] += 8
    x[1, 410:422] -= 20
    x[2, 402:] += rng.normal(0, 30, 58)
    x[4] += 6 * (rows % 7 > 4) + 0.05 * rows
    x[5] += 6 * (rows % 7 > 4) - 9 * (rows >= 430)
    return panel_of(x)


@pytest.mark.filterwarnings("ignore:.*Prefer method")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "auto", "lookback": None},
        {"method": "auto", "settle": 3},
        {"method": "divisive"},
        pytest.param({"method": "auto", "fdr": 0.05}, marks=pytest.mark.slow),
        pytest.param({"method": "auto", "columns": pl.col("x").abs()}, marks=pytest.mark.slow),
    ],
)
def test_a_stream_alerts_as_runs_on_the_whole_table_do(tracker, eventful, tmp_path, options):
    ends, whole = [400, 404, 408, 412, 416, 424, 434, 460], tracker(tmp_path / "whole", **options)
    runs = [whole.run(eventful.filter(end > T), end, acknowledged=True) for end in ends]
    streamed = stream(tracker(**options), eventful, ends)
    assert told(streamed) == told(runs)
    assert len(told(runs)) >= 3
    assert streamed[-1].alerts.schema == runs[-1].alerts.schema
    assert [run.health.counts for run in streamed] == [run.health.counts for run in runs]


def test_quiet_series_are_mostly_only_checked_and_each_is_analysed_now_and_then(tracker, rng):
    frame = panel_of(rng.normal(100, size=(40, 470)) + 5 * (np.arange(470) % 7 > 4))
    _, *runs = stream(tracker(method="auto"), frame, range(400, 471, 5))
    analysed = [run.health.analysed - run.health.checked for run in runs]
    assert 40 <= sum(analysed) <= 0.3 * 40 * len(runs)
    assert max(analysed) < 20
    assert all(run.health.ok and run.health.watched == 40 for run in runs)


@pytest.mark.filterwarnings("ignore:.*rows are absent")
def test_the_order_and_the_repeats_of_batches_do_not_matter(tracker, eventful, tmp_path):
    auto, parts = tracker(method="auto", lookback=None), eventful.with_columns(part=T // 100)
    for run, part in enumerate([3, 1, 1, 4, 0, 3, 2, 4]):
        rows = parts.filter(part=part).drop("part").sample(fraction=1, shuffle=True, seed=run)
        last = auto.append(rows, run)
    assert stored_rows(tmp_path / "ledger").equals(eventful)
    assert (last.health.analysed, last.health.unchanged) == (0, 6)
    standing = auto.history().filter(status="confirmed")
    assert standing.select("g", "t").filter(pl.col("g") != 2).rows() == [
        (0, 405),
        (1, 410),
        (1, 422),
        (5, 430),
    ]


def test_a_correction_retracts_an_alert_and_another_brings_one(tracker, table):
    auto, quiet = tracker(method="auto"), table().head(400)
    alerted = auto.append(table(380, size=9).head(400), 1, acknowledged=True).alerts
    assert auto.append(quiet.tail(20), 2).retractions["change_id"].equals(alerted["change_id"])
    outage = table(150, 160, size=-9).slice(150, 10)
    assert auto.append(outage, 3).alerts["t"].to_list() == [150, 160]


def test_new_series_appear_and_old_ones_go_stale(tracker, table):
    auto, new = tracker(method="auto"), table(380, size=9, g="b", seed=2)
    stream(auto, table(), [300, 301])
    with pytest.warns(ecp.EcpWarning, match="g='a'.* no row since 300"):
        run = auto.append(new.head(400), "b")
    assert run.alerts.select("g", "position").rows() == [("b", 380)]
    assert (run.health.series, run.health.watched, run.health.counts["stale"]) == (2, 1, 1)


def test_positions_count_the_rows_that_were_let_go(tracker, table, tmp_path):
    runs = stream(tracker(method="auto"), table(850, size=9), [500, 600, 700, 800, 860])
    assert runs[-1].alerts["position"].to_list() == [850]
    assert stored_rows(tmp_path / "ledger")["t"].to_list() == list(range(560, 860))


@pytest.mark.parametrize("empty", [pl.DataFrame(), pl.DataFrame(schema=["g", "t", "x"])])
def test_an_empty_batch_offers_what_is_pending_and_notices_the_time(tracker, table, empty):
    auto = tracker(method="auto")
    first = auto.append(table(380, size=9).head(400), 1)
    again = auto.append(empty, 2, now=500)
    assert again.alerts.equals(first.alerts)
    assert (again.health.unchanged, again.health.counts["stale"]) == (1, 1)
    assert 'class="chart"' in again.html_report()


def test_a_repeated_id_gets_its_alerts_again_and_warns_of_rows_that_it_drops(tracker, table):
    auto, frame = tracker(method="auto"), table(380, size=9)
    first = auto.append(frame.head(400), 1, acknowledged=True)
    assert auto.append(frame.head(400), 1, acknowledged=True).alerts.equals(first.alerts)
    with pytest.warns(ecp.EcpWarning, match="2 new rows. Append them under another run_id"):
        auto.append(frame.slice(400, 2), 1)
    assert auto.ledger.runs() == ["1"]


def test_a_dry_run_writes_nothing(tracker, table, tmp_path):
    auto, frame = tracker(method="auto"), table(400, size=9)
    auto.append(frame.head(400), 1)
    before = sorted(tmp_path.rglob("*"))
    assert auto.append(frame.slice(400, 9), 2, dry_run=True).alerts["t"].to_list() == [400]
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        ({"x": float("inf")}, "infinite"),
        ({"x": pl.lit("slow")}, "'x'"),
        ({"t": None}, "null or NaN in 2 rows"),
        ({"t": date(2025, 1, 1)}, "'t' is Date, and the ledger's is Int64"),
    ],
)
def test_a_bad_batch_is_refused_whole_even_before_it_settles(
    tracker, table, tmp_path, spoil, message
):
    auto, frame = tracker(method="auto", settle=5), table()
    auto.append(frame.head(200), 1)
    with pytest.raises(ecp.InputError, match=message):
        auto.append(frame.slice(200, 2).with_columns(**spoil), 2)
    assert stored_rows(tmp_path / "ledger").equals(frame.head(200))


def test_it_needs_a_ledger(tracker, table):
    with pytest.raises(ecp.InputError, match="Give it a folder"):
        tracker(None).append(table(), 1)


def test_a_mistyped_year_is_reported_until_the_series_goes_on(tracker, table, tmp_path):
    auto, frame = tracker(method="auto"), table().cast({"t": pl.Date})
    auto.append(frame.head(200), 1)
    with pytest.warns(ecp.EcpWarning, match="1 row from 2970-07-20 on"):
        auto.append(frame.slice(200, 1).with_columns(t=date(2970, 7, 20)), 2)
    assert auto.append(frame.slice(200, 2), 3).health.ok
    assert stored_rows(tmp_path / "ledger").equals(frame.head(202))


@pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")
def test_rows_that_come_far_too_early_are_kept(tracker, table, tmp_path):
    auto, frame = tracker(method="auto"), table().cast({"t": pl.Date}).head(203)
    for start, end in [(0, 60), (200, 203), (60, 70), (70, 200)]:
        run = auto.append(frame[start:end], start)
    assert run.health.ok
    assert stored_rows(tmp_path / "ledger").equals(frame)


def test_a_longer_lookback_takes_the_history_back(tracker, table, tmp_path):
    frame = table(250, size=9).head(260)
    tracker(method="auto", lookback=100).append(frame.head(240), 1)
    assert tracker(method="auto").append(frame, 2).alerts["position"].to_list() == [250]
    assert stored_rows(tmp_path / "ledger").equals(frame)


@pytest.mark.filterwarnings("ignore:.*It is stale")
def test_a_forgotten_series_keeps_its_changes_and_can_start_afresh(tracker, table, tmp_path):
    auto, a, b = tracker(method="auto"), table(150, size=9).head(200), table(g="b").head(300)
    auto.append(pl.concat([a, b]), 1, acknowledged=True)
    assert auto.ledger.forget({"g": "a"}) == 1
    assert stored_rows(tmp_path / "ledger").equals(b)
    assert [auto.append(b.tail(1), run).health.ok for run in (2, 3)] == [False, True]
    assert auto.ledger.forget({}) == 1
    assert not list(tmp_path.glob("ledger/rows/*"))
    assert auto.append(a, 4).summary() == ""
    assert (auto.history()["status"].to_list(), auto.ledger.verify()) == (["confirmed"], [])


@pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")
def test_changes_in_rows_that_only_run_has_had_are_not_retracted(tracker, table):
    auto, frame = tracker(method="auto", lookback=None), table(200, 260, size=9)
    auto.append(frame.head(190), 0)
    assert auto.update(frame.head(300), 1).height == 2
    runs = stream(auto, frame, [340, 380, 420, 500], start=300)
    assert [run.summary() for run in runs] == [""] * 4
    assert [run.health.counts["missing_history"] for run in runs] == [1, 1, 0, 0]


@pytest.mark.filterwarnings("ignore:.*only each time's mean")
def test_outdated_shards_keep_all_the_rows_of_a_time(tracker, rng, tmp_path):
    frame, auto = (
        pl.DataFrame({"g": "a", "t": np.arange(200) // 2, "x": rng.random(200)}),
        tracker(method="auto"),
    )
    auto.append(frame.head(199), 1)
    parts = [auto.analyse_shard(frame.tail(2), 0, 1, append=True)]
    auto.append(frame.clear(), 2)
    auto.run_shards(parts, 3)
    assert stored_rows(tmp_path / "ledger").equals(frame)


@pytest.mark.parametrize("appended_first", [False, True])
def test_rows_that_only_run_has_had_are_missed_aloud(tracker, table, appended_first):
    auto, frame = tracker(method="auto", lookback=None), table(200, size=9)
    if appended_first:
        auto.append(frame.head(190), 0)
    assert auto.update(frame.head(300), 1).height == 1
    with pytest.warns(ecp.EcpWarning) as caught:
        assert auto.append(frame.slice(300, 20), 2, acknowledged=True).summary() == ""
    assert any("append the older ones once" in str(warning.message) for warning in caught)
    mended = auto.append(frame.head(300), 3)
    assert (mended.summary(), mended.health.ok) == ("", True)


def test_other_options_analyse_every_series_again(tracker, table):
    frame = table(200, size=3).head(300)
    assert tracker(method="auto", effect_floor=50).append(frame, 1).alerts.is_empty()
    assert tracker(method="auto").append(frame.clear(), 2).alerts["t"].to_list() == [200]


def test_types_may_differ_between_batches(tracker, rng):
    hours = [datetime(2025, 1, 1, tzinfo=UTC) + timedelta(hours=hour) for hour in range(220)]
    x = rng.integers(0, 3, 220) + 20 * (np.arange(220) >= 210)
    frame, auto = pl.DataFrame({"g": 7, "t": hours, "x": x}), tracker(method="auto")
    auto.append(frame.head(200), 1)
    in_tokyo = T.dt.convert_time_zone("Asia/Tokyo").dt.cast_time_unit("ns")
    later = frame.slice(195).select(
        pl.col("x") * 1.0, in_tokyo, pl.col("g") * 1.0, other=pl.lit("a")
    )
    run = auto.append(later.lazy(), 2)
    assert (run.alerts["position"].to_list(), run.health.rows) == ([210], 220)


def test_any_name_and_categories_serve(tracker, table):
    names = {"g": "*", "t": "^t$", "x": "^.*$"}
    frame = table(210, size=9).head(220).cast({"g": pl.Enum(["z", "a"])}).rename(names)
    auto = tracker(columns="^.*$", by="*", order_by="^t$", method="auto")
    for run, (start, rows) in enumerate([(0, 200), (200, 1), (190, 30)]):
        alerts = auto.append(frame.slice(start, rows), run).alerts
    assert (alerts["position"].to_list(), alerts.dtypes[0]) == ([210], frame.dtypes[0])


@pytest.mark.filterwarnings("ignore::ecp_polars.EcpWarning")
def test_columns_may_come_and_go_with_separately(tracker, rng):
    x = rng.normal(size=(3, 260)) + 9 * (np.arange(260) >= 250)
    frame = pl.DataFrame({"t": range(260), "a": x[0], "b": x[1], "c": x[2]})
    auto = tracker(columns=None, by=None, method="auto", separately=True)
    auto.append(frame.head(150).drop("c"), 1)
    run = auto.append(frame.slice(150).drop("a"), 2)
    assert run.alerts.select("change_column", "t").rows() == [("b", 250), ("c", 250)]
    assert [(problem.column, problem.kind) for problem in run.health.problems] == [("a", "stale")]


def test_covariates_and_kept_columns_are_stored_too(tracker, rng):
    heat = rng.normal(0, 10, 320)
    x = 100 + heat + rng.normal(size=320) + 6 * (np.arange(320) >= 310)
    frame = panel_of(x).with_columns(heat=heat, commit=pl.format("c{}", "t"), unused=1)
    runs = stream(tracker(method="auto", covariates="heat", keep="commit"), frame, [300, 312, 320])
    assert runs[-1].alerts.select("t", "commit").rows() == [(310, "c310")]


@pytest.mark.parametrize("interrupted", [False, True])
def test_shards_give_what_one_process_does(tracker, eventful, tmp_path, interrupted):
    ends, auto, runs = [400, 404, 412, 440], tracker(method="auto"), []
    for first, end in zip([0, *ends], ends, strict=False):
        batch = eventful.filter(T.is_between(first, end - 1))
        parts = [auto.analyse_shard(batch, shard, 4, append=True) for shard in range(4)]
        if interrupted and end == 404:
            auto.append(eventful.filter(t=400), "another writer", acknowledged=True)
        runs.append(auto.run_shards(parts, end, acknowledged=True))
    alone = stream(tracker(tmp_path / "alone", method="auto"), eventful, ends)
    assert told(runs) == told(alone)
    assert runs[-1].health.counts == alone[-1].health.counts
    assert stored_rows(tmp_path / "ledger").equals(stored_rows(tmp_path / "alone"))
    with pytest.raises(ecp.InputError, match="some without"):
        auto.run_shards([auto.analyse_shard(eventful, 0, 4), *parts[1:]], "mixed")
