"""`compare` on real series: its false alarms, its intervals, and a gate beside Apache Otava's."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from benchmarks.labelled import Labelled, family, positions
from benchmarks.measuring import table
from benchmarks.peers import run_peer
from ecp_polars.model.backtest import RECENT

# The shortest history in each family, and the numbers of new rows.
CASES = {
    "benchmarks": (30, [1, 3, 10]),
    "daily": (120, [1, 7, 28, 90]),
    "hourly": (500, [1, 24, 168]),
    "monitoring": (600, [1, 12, 288]),
}
ORIGINS = 1000  # in each family
PLANTED = 20  # percent
LATER_BUILDS = 10  # after an obvious change, in which a gate may still find it, or blame others


def quiet_origins(series: Labelled, shortest: int, new: int, count: int) -> list[int]:
    """Draw origins whose new rows have no labelled change."""
    rows = np.arange(shortest, series.frame.height - new + 1)
    for row, margin in series.obvious:
        rows = rows[(row < rows - margin) | (row >= rows + new + margin)]
    return np.random.default_rng(1).permutation(rows)[:count].tolist()


def compared(series: Labelled, origins: Sequence[int], new: int, value: pl.Expr) -> pl.DataFrame:
    """Compare `new` rows at each origin with all the rows before it, once they are `value`."""
    values = pl.when(pl.int_range(pl.len()) >= pl.len() - new).then(value).otherwise("value")
    cases = (series.frame.head(origin + new).with_columns(value=values) for origin in origins)
    return pl.concat(
        rows.ecp.compare("value", at=rows["time"][-new], order_by="time") for rows in cases
    ).filter(change_status="compared")


def calibration() -> None:
    """Print the error rates at origins where nothing was labelled."""
    table(
        ["series", "new rows", "p ≤ 0.05", "p ≤ 0.01", "p ≤ 0.001", "holds +20%", "finds +20%"],
        (_rates(name, new) for name, (_, horizons) in CASES.items() for new in horizons),
    )


def _rates(name: str, new: int) -> list[object]:
    quiet, planted, members = [], [], family(name)
    for series in members:
        if origins := quiet_origins(series, CASES[name][0], new, ORIGINS // len(members)):
            quiet.append(compared(series, origins, new, pl.col("value")))
            planted.append(compared(series, origins, new, pl.col("value") * (1 + PLANTED / 100)))
    p_values, found = pl.concat(quiet)["p_value"], pl.concat(planted).filter(pl.col("expected") > 0)
    holds = (found["percent_low"] <= PLANTED) & (found["percent_high"] >= PLANTED)
    shares = [*(p_values <= level for level in (0.05, 0.01, 0.001)), holds, found["is_significant"]]
    return [name, new, *(f"{share.mean():.1%}" for share in shares)]


def gates() -> None:
    """Print how the real benchmark histories fare, as a whole and one build at a time."""
    histories = family("benchmarks")
    whole = {
        '`"auto"`': [positions(series.frame) for series in histories],
        "Otava": run_peer("otava", [s.frame["value"].to_numpy() for s in histories])["found"],
    }
    obvious = sum(len(series.obvious) for series in histories)
    table(
        ["whole histories", f"of {obvious} obvious changes", "changes in all"],
        (
            [name, sum(map(Labelled.obvious_found, histories, found)), sum(map(len, found))]
            for name, found in whole.items()
        ),
    )
    gates = {"`compare`": _compare_fails, '`detect`, "auto"': _auto_fails, "Otava": _otava_fails}
    table(
        ["builds that fail", *gates],
        (
            [
                f"{label} ({len(cases):,})",
                *(f"{np.mean(gate(cases)):.1%}" for gate in gates.values()),
            ]
            for label, cases in _builds()
        ),
    )


def _builds() -> Iterator[tuple[str, list[np.ndarray]]]:
    """Yield sets of histories, each of which ends with the build that is judged."""
    histories = [(series, series.frame["value"].to_numpy()) for series in family("benchmarks")]
    quiet = [
        values[: origin + 1]
        for series, values in histories
        for origin in quiet_origins(series, RECENT, 1, ORIGINS // len(histories))
        if all(not 0 <= origin - row <= LATER_BUILDS + margin for row, margin in series.obvious)
    ]
    yield "nothing happened", quiet
    ranges = [np.ptp(values[-RECENT - 1 : -1]) for values in quiet]
    yield (
        "slower by twice the range",
        [np.append(v[:-1], v[-1] + 2 * r) for v, r in zip(quiet, ranges, strict=True)],
    )
    yield "slower by 20%", [np.append(values[:-1], 1.2 * values[-1]) for values in quiet]
    yield "ten times slower", [np.append(values[:-1], 10 * values[-1]) for values in quiet]
    for label, later in [("next", range(1, 2)), ("2nd to 10th", range(2, LATER_BUILDS + 1))]:
        cases = []
        for index, values in enumerate(quiet):
            count = later[index % len(later)] + 1
            cases.append(np.append(values[:-count], 10 * values[-count:]))
        yield f"the {label} after that was merged", cases
    changes = [values[: row + 1] for series, values in histories for row, _ in series.obvious]
    yield "the first of an obvious change", changes


def _as_panel(cases: Sequence[np.ndarray]) -> pl.DataFrame:
    numbers = np.arange(len(cases)).repeat(list(map(len, cases)))
    return pl.DataFrame({"case": numbers, "value": np.concatenate(cases)})


def _compare_fails(cases: Sequence[np.ndarray]) -> list[bool]:
    """Use the level that a false discovery rate of 5% gives to one of 20 benchmarks."""
    found = _as_panel(cases).ecp.compare("value", at=-1, by="case", sig_level=0.05 / 20)
    return (found["is_significant"] & (found["percent_change"].abs() >= 5)).to_list()


def _auto_fails(cases: Sequence[np.ndarray]) -> list[bool]:
    found = _as_panel(cases).ecp.change_points(
        "value", by="case", method="auto", last=LATER_BUILDS + 1
    )
    return np.isin(np.arange(len(cases)), found["case"]).tolist()


def _otava_fails(cases: Sequence[np.ndarray]) -> list[bool]:
    found = run_peer("otava", [values[-200:] for values in cases])["found"]
    return [
        any(min(len(v), 200) - row <= LATER_BUILDS + 1 for row in rows)
        for v, rows in zip(cases, found, strict=True)
    ]
