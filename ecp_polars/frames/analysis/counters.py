"""Columns that number or date the rows, and so measure nothing."""

import re

import numpy as np

from ecp_polars._kernels import kernels
from ecp_polars.frames.arguments.names import ORDER_WORDS, words_of
from ecp_polars.frames.arguments.ordering import STEADY_SHARE, rises_and_falls
from ecp_polars.frames.arguments.variables import TICKS_A_SECOND
from ecp_polars.series.arrays import Floats, Integers

# Why a column is left out.
INDEX, COUNTER, EPOCH, DATES, RISING = "an index", "a counter", "epoch times", "dates", "only rises"

FEWEST_MOVES = 10  # fewer may be the steps of a measurement that has no noise
FEWEST_IN_A_ROW = 5  # moves, if every row makes one
REGULAR_SHARE = 0.8  # of the moves, which are alike
SAME_MOVE = 1e-6  # a relative difference
LARGEST_GAP = 100  # the usual one between numbers that skip, as those of builds do
EPOCH_SECONDS = (6e8, 4.2e9)  # from 1989 to 2103
EPOCH_UNITS = (1, *TICKS_A_SECOND.values())  # in a second
_INDEX_NAME = re.compile(r"__index_level_\d+__|Unnamed: \d+|index|level_\d+|")


def counters(names: list[str], values: Floats, edges: Integers) -> dict[int, dict[int, str]]:
    """Return, for each group between `edges` that has any, its counters and what each is.

    A group is judged by its own rows, so that its result depends on no other.
    """
    found: dict[int, dict[int, str]] = {}
    for variable, (name, column) in enumerate(zip(names, values, strict=True)):
        rises, falls = rises_and_falls(column, edges)
        moves = rises + falls
        steady = np.maximum(rises, falls) >= STEADY_SHARE * moves
        is_index = bool(_INDEX_NAME.fullmatch(name))
        for group in np.flatnonzero((moves >= FEWEST_IN_A_ROW) & (steady | is_index)).tolist():
            own = column[edges[group] : edges[group + 1]]
            own = own[np.isfinite(own)]
            if is_index and _is_whole(own) and len(np.unique(own)) == len(own):
                found.setdefault(group, {})[variable] = INDEX
            elif steady[group] and (kind := _kind(name, own)):
                found.setdefault(group, {})[variable] = kind
    # A population only rises too. With nothing else to analyse, that is what was meant.
    for group, kinds in found.items():
        if len(kinds) == len(names):
            found[group] = {variable: kind for variable, kind in kinds.items() if kind != RISING}
    return found


@np.errstate(over="ignore", invalid="ignore")  # near the largest float
def _kind(name: str, values: Floats) -> str | None:
    """Say what a column is that nearly always moves one way."""
    steps = np.diff(values)
    moves = steps[steps != 0]
    if len(moves) < (FEWEST_IN_A_ROW if len(moves) == len(steps) else FEWEST_MOVES):
        return None
    usual, is_whole = float(np.median(moves)), _is_whole(values)
    is_regular = np.mean(np.abs(moves - usual) <= SAME_MOVE * abs(usual)) >= REGULAR_SHARE
    is_named = bool(words_of(name) & ORDER_WORDS)
    if is_whole and kernels.days_spelt_by(values) is not None:
        return DATES
    # A disk's bytes can lie in that range, but they seldom move in every row and one way only.
    is_strict = len(moves) == len(steps) and np.ptp(np.sign(moves)) == 0
    if _could_be_epoch(values) and (is_named or is_regular or is_strict):
        return EPOCH
    if is_regular or (is_whole and is_named):
        return COUNTER
    only_rises = is_whole and len(moves) >= FEWEST_MOVES and moves.min() > 0
    return RISING if only_rises and usual <= LARGEST_GAP else None


def _is_whole(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())


def _could_be_epoch(values: Floats) -> bool:
    first, last = EPOCH_SECONDS
    low, high = values.min(), values.max()
    return any(first * ticks <= low and high <= last * ticks for ticks in EPOCH_UNITS)
