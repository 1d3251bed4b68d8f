"""The names, signatures, options, fields and columns."""

from operator import attrgetter

import polars as pl
import pytest

import ecp_polars as ecp
from tests.released import keywords as first
from tests.released.second.keywords import AUTO, PANEL, TABLE, TRACKER
from tests.released.signatures import assert_still_takes
from tests.released.test_options import declared_defaults
from tests.released.test_tables import DESCRIPTION, HEAD, INTERVAL, KEYS, SIDES, TIME
from tests.released.test_tables import assert_starts_with as starts_with

CLASSES = ["AutoResult", "Health", "Run"]
FUNCTIONS = {
    "e_auto": "x",
    "auto": "data, columns=None, *, alias=None",
    "change_points": "data, columns=None, *, method='divisive', batch_rows=None, details=False",
    "read_table": "source, columns=None, *, by=None, order_by=None",
    "Tracker": "ledger, columns=None, *, order_by, source=None",
    "Tracker.update": "self, frame, run_id, *, dry_run=False",
    "Tracker.run": (
        "self, frame, run_id, *, now=None, acknowledged=False, dry_run=False, unread=None"
    ),
    "Tracker.analyse_shard": "self, frame, shard, of, *, unread=None",
    "Tracker.run_shards": "self, parts, run_id, *, now=None, acknowledged=False, dry_run=False",
    "Run.summary": "self, most=20",
    "Run.html_report": "self, title='New changes'",
    "Ledger": "folder, storage_options=None",
    "Ledger.acknowledge": "self, delivered",
    "Ledger.dismiss": "self, change_id, note",
    "Ledger.html_report": "self, data=None, title='Changes'",
    "Ledger.mute": "self, group=None, *, since=None, until=None, note=None",
    "Ledger.unmute": "self, mute_id",
    "Ledger.rebuild": "self, *, accept_loss=False",
    "Ledger.rename_source": "self, source",
    **{f"Ledger.{name}": "self" for name in ("history", "mutes", "pending", "runs", "verify")},
}
FIT = {
    f"fit_{name}_{side}": pl.Float64
    for name in ("level", "spread", "slope")
    for side in ("before", "after")
} | dict.fromkeys(["fit_slope_per", "fit_model", "changed_columns"], pl.String)
RELATIONS = {"change_incident": pl.String, "change_undoes": pl.String, "change_undoes_at": TIME}


@pytest.mark.parametrize("path", [*CLASSES, *FUNCTIONS])
def test_a_name_is_exported_and_takes_what_it_took(path):
    assert path.partition(".")[0] in ecp.__all__
    if path in FUNCTIONS:
        assert_still_takes(attrgetter(path)(ecp), FUNCTIONS[path])


def test_the_namespaces_have_auto():
    for frame in (pl.DataFrame(), pl.LazyFrame()):
        assert_still_takes(frame.ecp.auto, "columns=None, *, alias='segment'")
    for column in (pl.first(), pl.Series()):
        assert_still_takes(column.ecp.auto, "")


@pytest.mark.parametrize(
    ("name", "released"),
    [
        ("AutoOptions", AUTO),
        ("PanelOptions", first.PANEL | PANEL),
        ("TableOptions", TABLE),
        ("TrackerOptions", TRACKER),
    ],
)
def test_the_defaults_stand(name, released):
    declared = declared_defaults(name)
    assert {option: declared[option] for option in released} == released


def test_every_route_takes_every_option(step, tmp_path):
    frame = pl.DataFrame({"x": step}).with_row_index("t")
    options = AUTO | first.PANEL | PANEL | {"order_by": "t"}
    assert ecp.e_auto(step, **AUTO).change_points.tolist() == [100]
    assert frame["x"].ecp.auto(**AUTO).arg_max() == 100
    assert frame.ecp.auto(**options)["segment"].arg_max() == 100
    assert frame.ecp.change_points(method="auto", **options, **TABLE)["t"].to_list() == [100]
    tracker = ecp.Tracker(
        tmp_path, method="auto", **options | TABLE | first.TRACKER | TRACKER | {"on_error": "skip"}
    )
    assert tracker.update(frame, "run")["t"].to_list() == [100]
    frame.write_csv(tmp_path / "table.csv")
    assert ecp.read_table(tmp_path / "table.csv", **first.READER).shape == (200, 2)


@pytest.mark.filterwarnings("ignore:.*too short")
def test_results_keep_their_fields(step, panel, tmp_path):
    tracker = ecp.Tracker(tmp_path, "latency", method="auto", **KEYS)
    run = tracker.run(pl.concat([panel, panel.head(1).with_columns(service=pl.lit("new"))]), 1)
    tracker.ledger.mute({"service": "login"})
    for result, names in [
        (ecp.e_auto(step), "change_points labels changes changed_columns model slopes"),
        (ecp.e_divisive(step), "changed_columns"),
        (ecp.e_agglo(step), "changed_columns"),
        (tracker, "ledger lookback"),
        (run, "run_id alerts retractions health"),
        (run.health, "series rows analysed unchanged problems watched ok counts"),
        (run.health.problems[0], "key column kind message series"),
    ]:
        assert [name for name in names.split() if not hasattr(result, name)] == []
    for mapping, keys in [
        (run.health.counts, "series analysed unchanged too_short all_null in_error stale"),
        (run.health.counts, "stray_rows"),
        (tracker.ledger.settings, "method by order_by columns source newest"),
        (tracker.ledger.mutes()[0], "mute_id group since until note"),
    ]:
        assert set(keys.split()) <= set(mapping)
    assert isinstance(ecp.e_auto(step).model, str)


@pytest.mark.parametrize("method", ["divisive", "agglo", "auto"])
def test_the_tables_of_changes(panel, method):
    starts_with(panel.ecp.change_points(method=method, **KEYS).schema, HEAD | SIDES | FIT)
    details = panel["latency"].gather_every(4).ecp.change_points(method=method, details=True)
    starts_with(details.struct.schema, {"position": pl.Int64} | DESCRIPTION | INTERVAL | FIT)
    apart = panel.with_columns(commit=pl.lit("a")).ecp.change_points(
        "latency", method=method, separately=True, keep="commit", **KEYS
    )
    sides = {"n_before": pl.Int64, "n_after": pl.Int64}
    sides |= dict.fromkeys(["mean_before", "mean_after", "std_before", "std_after"], pl.Float64)
    kept = {"commit": pl.String, "commit_before": pl.String}
    starts_with(apart.schema, HEAD | sides | FIT | kept)


def test_the_trackers_tables(panel, tmp_path):
    tracker = ecp.Tracker(tmp_path, method="auto", **KEYS)
    run, named = tracker.run(panel, "run"), HEAD | SIDES | {"change_id": pl.String}
    for table in (run.alerts, run.retractions):
        starts_with(table.schema, named | FIT | RELATIONS)
    runs = dict.fromkeys(["status", "first_run", "alert_run", "last_run"], pl.String)
    notes = dict.fromkeys(["change_note", "alert_pending", "alert_silenced"], pl.String)
    history = named | runs | {"seen_until": TIME} | FIT | RELATIONS | notes | {"settles_at": TIME}
    for table in (tracker.history(), tracker.ledger.history(), tracker.ledger.pending()):
        starts_with(table.schema, history)
