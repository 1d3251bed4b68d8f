"""`compare` on real series: its false alarms, its intervals, and a gate beside Apache Otava's."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import holidays
import numpy as np
import polars as pl

from benchmarks.labelled import Labelled, family
from benchmarks.measuring import table
from benchmarks.peers import run_peer
from ecp_polars.model.backtest import RECENT

# The shortest history in each family, and the numbers of new rows.
CASES = {
    "benchmarks": (30, [1, 3, 10]),
    "daily": (120, [1, 7, 28, 90]),
    "quiet daily": (120, [28]),
    "hourly": (500, [1, 24, 168]),
    "monitoring": (600, [1, 12, 288]),
}
ORIGINS = 1000  # in each family
PLANTED = 20  # percent
OTAVAS_LEVEL = 0.001  # its default p-value
LATER_BUILDS = 10  # after an obvious change, in which a gate may still find it, or blame others

Cases = Sequence[np.ndarray]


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


def on_holidays() -> None:
    """Print how often one holiday of a quiet daily series is significant, with holidays="US"."""
    days, by_years = holidays.country_holidays("US"), defaultdict(list)
    for series in _quiet_daily():
        for row, day in enumerate(series.frame["time"]):
            if row >= CASES["daily"][0] and day in days:
                found = series.frame.head(row + 1).ecp.compare(
                    "value", at=day, order_by="time", holidays="US"
                )
                by_years[min(row // 365, 3)].append(found["is_significant"][0])
    table(
        ["whole years of history", "p ≤ 0.05"],
        ([years, f"{np.mean(found):.0%}"] for years, found in sorted(by_years.items())),
    )


def _quiet_daily() -> list[Labelled]:
    return [series for series in family("daily") if series.is_quiet]


def _rates(name: str, new: int) -> list[object]:
    quiet, planted, members = [], [], _quiet_daily() if name == "quiet daily" else family(name)
    for series in members:
        if origins := quiet_origins(series, CASES[name][0], new, ORIGINS // len(members)):
            quiet.append(compared(series, origins, new, pl.col("value")))
            planted.append(compared(series, origins, new, pl.col("value") * (1 + PLANTED / 100)))
    p_values, found = pl.concat(quiet)["p_value"], pl.concat(planted).filter(pl.col("expected") > 0)
    holds = (found["percent_low"] <= PLANTED) & (found["percent_high"] >= PLANTED)
    shares = [*(p_values <= level for level in (0.05, 0.01, 0.001)), holds, found["is_significant"]]
    return [name, new, *(f"{share.mean():.1%}" for share in shares)]


def gates() -> None:
    """Print how often each gate fails a build of the real benchmark histories."""
    gates = {
        "`compare`, p ≤ 0.05": partial(_compare_fails, level=0.05),
        "`compare`, p ≤ 0.001": partial(_compare_fails, level=OTAVAS_LEVEL),
        "Otava": _otava_fails,
        f"`detect --last {LATER_BUILDS}`": _auto_fails,
    }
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


def _builds() -> Iterator[tuple[str, Cases]]:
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


def _as_panel(cases: Cases) -> pl.DataFrame:
    numbers = np.arange(len(cases)).repeat(list(map(len, cases)))
    return pl.DataFrame({"case": numbers, "value": np.concatenate(cases)})


def _compare_fails(cases: Cases, level: float) -> list[bool]:
    found = _as_panel(cases).ecp.compare("value", at=-1, by="case", sig_level=level)
    return found["is_significant"].to_list()


def _auto_fails(cases: Cases) -> list[bool]:
    found = _as_panel(cases).ecp.change_points("value", by="case", method="auto", last=LATER_BUILDS)
    return np.isin(np.arange(len(cases)), found["case"]).tolist()


def _otava_fails(cases: Cases) -> list[bool]:
    """Fail a build only if Otava puts a change at that very build, which is its best use."""
    found = run_peer("otava", cases)["found"]
    return [len(values) - 1 in rows for values, rows in zip(cases, found, strict=True)]
