# The avx2 and avx512 modules have this interface too. cython_ext/ documents it.

from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Integers = NDArray[np.int64]
_Flag = NDArray[np.int32]

VECTOR_LANES: int
WARN_IF_ONE_IN: int
DAYS: dict[str, float]

class _Season(Protocol):
    @property
    def period(self) -> int: ...
    @property
    def ticks(self) -> _Integers: ...

class Shuffler:
    block: int
    is_free: bool
    def __init__(self, n: int, key: Iterable[int], block: int = 1) -> None: ...
    @staticmethod
    def of_segment(
        seed: int, start: int, end: int, block: int, season: _Season | None
    ) -> Shuffler: ...
    def order(self, replicate: int) -> NDArray[np.int32]: ...

class Ranges:
    upper_bound: float
    def __len__(self) -> int: ...
    def __getitem__(self, number: int) -> tuple[float, float]: ...
    def cap(self, upper_bound: float) -> None: ...
    def highest(self, count: int) -> float: ...
    def undecided(self, first: int, last: int, threshold: float) -> list[int]: ...
    def reaching(self, first: int, last: int, threshold: float) -> list[int]: ...

class _Search:
    position: int
    statistic: float
    refined: float
    tolerance: float
    mean_distance: float
    def observe(self, allowed: NDArray[np.uint8] | None, stop: _Flag) -> None: ...
    def settle(
        self, shuffler: Shuffler, ranges: Ranges, threshold: float, stop: _Flag, numbers: list[int]
    ) -> None: ...

class ExactSearch(_Search):
    margin: float
    upper_bound: float
    def __init__(
        self, points: _Floats, alpha: float, min_size: int, store_distances: bool
    ) -> None: ...
    def reserve_matrix(self) -> int: ...
    def store(self, stop: _Flag, first: int, last: int) -> None: ...
    def bound(
        self, shuffler: Shuffler, ranges: Ranges, length: int, stop: _Flag, numbers: list[int]
    ) -> None: ...
    def screen(self, shuffler: Shuffler, first: int, out: _Floats, stop: _Flag) -> None: ...
    def replicate(self, shuffler: Shuffler, number: int, stop: _Flag) -> float: ...

class GridSearch(_Search):
    splits: tuple[int, int]
    def __init__(
        self,
        table: NDArray[np.float32],
        codes: NDArray[np.uint8] | None,
        mean_square: float,
        unit: float,
        min_size: int,
        density: int = 0,
    ) -> None: ...

def highest_windows(
    features: NDArray[np.float32],
    codes: NDArray[np.uint8] | None,
    mean_square: float,
    step: int,
    min_steps: int,
    max_steps: int,
    stop: _Flag,
) -> _Floats: ...
def nearest_levels(values: _Floats, levels: _Floats) -> tuple[NDArray[np.uint8], _Integers]: ...
def principal_axes(distances: _Floats, weights: _Floats, values: _Floats) -> _Floats: ...
def embed(
    points: _Floats,
    landmarks: _Floats,
    alpha: float,
    weights: NDArray[np.float32],
    first: int,
    last: int,
    out: NDArray[np.float32],
    stop: _Flag,
) -> None: ...
def distance_matrix(x: _Floats, y: _Floats, alpha: float) -> _Floats: ...
def block_sums(
    points: _Floats,
    edges: _Integers,
    alpha: float,
    first: int,
    last: int,
    sums: _Floats,
    stop: _Flag,
) -> None: ...
def agglomerate(
    sums: _Floats, edges: _Integers, cyclic: bool, stop: _Flag
) -> tuple[_Floats, _Integers]: ...
def phases_of_clock(clock: _Floats) -> tuple[int, _Integers]: ...
def season_repeats(period: float, ticks: _Integers) -> bool: ...
def take_out_season(columns: _Floats, period: int, ticks: _Integers) -> None: ...
def lag_one(points: _Floats, edges: list[int]) -> float: ...
def residuals(values: _Floats, edges: list[int], stop: _Flag) -> _Floats: ...
def longest_block(n: int) -> int: ...
def estimated_block(points: _Floats, edges: list[int], first: int, stop: _Flag) -> int: ...
def layers(values: _Floats, edges: list[int], first: int, last: int, stop: _Flag) -> _Floats: ...
def block_from_covariances(covariances: _Floats, n: int) -> int: ...
def jumps(values: _Floats, edges: list[int], columns: int) -> bool: ...
def sides(values: _Floats, cut: int, min_size: int) -> tuple[float, float, float]: ...
def survey(points: _Floats, edges: list[int], min_size: int) -> _Floats: ...
def sieve(
    table: _Floats,
    seasons: _Floats | None,
    variables: _Integers,
    starts: _Integers,
    ends: _Integers,
    rules: dict[str, float],
    stop: _Flag,
) -> tuple[NDArray[np.bool_], _Integers, _Floats, _Floats]: ...
def segment_moments(
    values: _Floats, starts: _Integers, ends: _Integers
) -> tuple[_Floats, _Floats]: ...
def histograms(
    values: _Floats,
    counts: _Floats | None,
    edges: _Integers,
    max_bins: int,
    dropped_bits: _Integers | None = None,
) -> tuple[_Floats, _Floats, _Integers, _Integers]: ...
def rank_features(
    ranks: _Floats,
) -> tuple[NDArray[np.float32], NDArray[np.uint8], _Floats, float]: ...
def contrast(points: _Floats, cut: int, stop: _Flag) -> tuple[Any, ...]: ...
def clear_evidence(variables: int) -> float: ...
def parse_numeric_dates(times: _Floats) -> _Floats | None: ...
def at_unit_size(values: _Floats) -> _Floats: ...

class Table:
    def __init__(self, table: object) -> None: ...

def fitted_column(
    table: Table, level: float, min_size: int, stop: _Flag
) -> tuple[Any, ...] | None: ...
def projected_column(
    table: Table,
    first_new_row: int,
    level: float,
    min_size: int,
    effect_floor: float,
    stop: _Flag,
) -> tuple[tuple[Any, ...], tuple[Any, ...] | None]: ...
def analyse_batch(
    table: Table,
    variables: _Integers,
    starts: _Integers,
    ends: _Integers,
    changes: _Integers | None,
    settings: Mapping[str, object],
    wanted: Mapping[str, bool],
    fits: _Floats | None,
    long_tests: object,
    stop: _Flag,
) -> tuple[list[tuple[Any, ...]], list[tuple[Any, float, bool]], dict[int, tuple[Any, ...]]]: ...
