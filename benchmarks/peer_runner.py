"""In a peer's own environment, `python peer_runner.py NAME SERIES.npz MIN_SIZE` prints JSON."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np


def finder(name: str, min_size: int) -> Callable[[Any], Any]:
    """Import a peer, and return its function from an (n, d) array to change points."""
    if name == "MongoDB":
        from signal_processing_algorithms.energy_statistics.energy_statistics import e_divisive

        return lambda x: e_divisive(x, pvalue=0.05, permutations=199)
    if name == "otava (original)":
        from otava.analysis import compute_change_points_orig

        return lambda x: [c.index for c in compute_change_points_orig(x[:, 0].tolist(), 0.05)[0]]
    if name == "otava":
        from otava.analysis import compute_change_points

        return lambda x: [c.index for c in compute_change_points(x[:, 0].tolist())[0]]
    if name == "ruptures":
        from ruptures import KernelCPD

        # It has no test and no default penalty.
        # On normal noise, this one alarms in a few runs of 100.
        return lambda x: KernelCPD("rbf", min_size=min_size).fit(x).predict(pen=PENALTY)[:-1]
    if name == "skchange":
        from skchange.detectors import SeededBinarySegmentation

        # Its default penalty is for noise of unit variance.
        return lambda x: SeededBinarySegmentation().fit_predict(_in_noise_units(x))
    if name == "released":
        return _released
    from changeforest import changeforest

    return lambda x: changeforest(x, "random_forest", "bs").split_points()


def _in_noise_units(x: Any) -> Any:
    return x / (np.diff(x, axis=0).std(axis=0) / np.sqrt(2))


def _released(x: Any) -> Any:
    """Run the method "auto" on times, as seconds since 1970 or as mere numbers, and values."""
    import polars as pl

    import ecp_polars as ecp

    time = pl.Series(x[:, 0]).cast(pl.Int64)
    frame = pl.DataFrame({"time": pl.from_epoch(time) if time[0] > 1e8 else time, "value": x[:, 1]})
    return ecp.change_points(frame, "value", order_by="time", method="auto")["position"]


PENALTY = 3.0

if __name__ == "__main__":
    find, series = finder(sys.argv[1], int(sys.argv[3])), list(np.load(sys.argv[2]).values())
    if sys.argv[1] == "skchange":  # its first call may compile
        find(series[0][:200])
    wall, cpu = time.perf_counter(), time.process_time()
    found = [sorted(map(int, find(x))) for x in series]
    times = {"seconds": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
    with open("/proc/self/status") as status:  # noqa: PTH123
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    print(json.dumps({"found": found, "megabytes": peak / 1024, **times}))
