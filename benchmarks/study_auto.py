"""The method "auto" beside the published test and the peers, with no options for any of them."""

from collections.abc import Callable

import ecp_polars as ecp
from benchmarks.measuring import table
from benchmarks.scenarios import CHANGED, QUIET, Scenario
from benchmarks.trials import PEERS, changes, draw, mean, ours, theirs

RUNS, PEER_RUNS = 400, 30
MIN_SIZE = 3  # for ruptures, as for "auto"
LEVELS = (0.01, 0.05, 0.2)
HEADER = ['`"auto"`', "published test", '`dependence="auto"`', *PEERS]


def _rates(scenario: Scenario, score: Callable[[list[int]], bool]) -> list[str]:
    series = draw(scenario.draw, RUNS)
    found = [ours(series, ecp.e_auto), ours(series), ours(series, dependence="auto")]
    return [mean(score, each, ".0%") for each in (*found, *theirs(series, PEER_RUNS, MIN_SIZE))]


def scenarios() -> None:
    table(["no change", *HEADER], ([name, *_rates(case, bool)] for name, case in QUIET.items()))
    rows = ([name, case.margin, *_rates(case, case.is_met_by)] for name, case in CHANGED.items())
    table(["changes", "within rows", *HEADER], rows)


def calibration() -> None:
    """How the false alarms follow `sig_level`, and how often an interval holds its change."""

    def alarms(name: str) -> list[str]:
        series = draw(QUIET[name].draw, 2 * RUNS)
        found = (ours(series, ecp.e_auto, sig_level=level) for level in LEVELS)
        return [name, *(mean(bool, each, ".1%") for each in found)]

    names = ["normal, 500 rows", "normal, 15 rows", "AR(1) 0.5, 80 rows", "random walk"]
    table(["no change", *(f"`sig_level={level}`" for level in LEVELS)], map(alarms, names))

    def covered(name: str) -> list[str]:
        scenario = CHANGED[name]
        [row] = scenario.changes
        single = [
            each[0] for each in changes(draw(scenario.draw, RUNS), ecp.e_auto) if len(each) == 1
        ]
        kinds = [change.kind for change in single]
        kind = max(sorted(set(kinds)), key=kinds.count)
        holds = sum(change.position_low <= row <= change.position_high for change in single)
        return [name, f"{kind} {kinds.count(kind) / len(single):.0%}", f"{holds / len(single):.0%}"]

    names = ["0.8 SD, 200 rows", "2 SD, AR(1) 0.7", "3 SD down on a rising drift", "growth begins"]
    names += ["a rare count becomes common", "spread times 2.5", "correlation 0 to 0.7, 4 columns"]
    table(["change", "kind reported", "true row in the interval"], map(covered, names))
