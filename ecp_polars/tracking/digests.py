"""Hashes of a group's rows, from which a run learns how they differ from the last run's."""

import hashlib
import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecp_polars._version import __version__
from ecp_polars.tracking.lookback import Lookback

LEAVING_SHARE = 0.1  # the oldest share of a lookback, which the next run may no longer have
NEWEST_SHARE, MAX_NEWEST_ROWS = 0.25, 100  # the rows in which a revision is located
# Stored digests were made with this text. If it changed, every old row would seem corrected.
DIGEST_LABEL = "0.1.0"
CHECKSUM = np.dtype("<u4")
MIXER = np.uint64(0x9E3779B97F4A7C15)  # an odd number with well-spread bits: 2^64 / golden ratio


class Digests(NamedTuple):
    """One digest covers the core of the rows. The older and newer rows each have a checksum."""

    fingerprint: str | None  # of everything that the analysis depends on; None if it was untested
    core_first: float  # the instants at which the core starts and ends
    core_last: float
    core_digest: str
    leaving_checksums: bytes | None  # earlier releases did not write these two
    newest_checksums: bytes | None


class Overlap(NamedTuple):
    """What a group's rows have in common with those that the last run had."""

    until: float = -math.inf  # the rows up to this instant are the same, and so are the options
    revised_rows: int = 0  # how far back from the last run's newest row the first difference lies

    @property
    def has_only_grown(self) -> bool:
        """Whether the last run's rows are known to be unchanged."""
        return self.until > -math.inf and not self.revised_rows


class Hasher:
    """Hashes ranges of a lookback's rows."""

    def __init__(self, lookback: Lookback) -> None:
        self._lookback, self._instants = lookback, lookback.instants
        plan, tracking, names = lookback.plan, lookback.plan.tracking, lookback.panel.names
        options = replace(plan.settings.options, threads=None, progress=None)
        text = repr((DIGEST_LABEL, options, tracking, (plan.settings.columns is None, names)))
        # Later options are hashed only if they are given, so that stored digests stay valid.
        later = [getattr(options, "holidays", None), tracking.min_change, tracking.higher_is_better]
        self._options = (text + "".join(str(option) for option in later if option)).encode()

    @property
    def setup(self) -> str:
        """A hash of the release and of the options, without any rows."""
        plan = self._lookback.plan
        others = repr((plan.tracking.settle, sorted(self._lookback.inputs.columns)))
        return f"{__version__} {hashlib.sha256(self._options + others.encode()).hexdigest()[:16]}"

    def digests(self, start: int, end: int) -> Digests:
        """Hash a group's rows."""
        times = self._instants[start:end]
        newest = min(math.ceil(NEWEST_SHARE * len(times)), MAX_NEWEST_ROWS)
        first = float(times[int(LEAVING_SHARE * len(times))])
        last = float(times[max(times.searchsorted(times[-newest]) - 1, 0)])
        low, high = self._between(start, end, first, last)
        fingerprint, checksums = f"{__version__} {self._digest(start, end)}", self._checksums
        outer = checksums[start:low].tobytes(), checksums[high:end].tobytes()
        return Digests(fingerprint, first, last, self._digest(low, high), *outer)

    def overlap(self, start: int, end: int, earlier: Digests) -> Overlap:
        """Compare a group's rows with those that gave the `earlier` digests."""
        low, high = self._between(start, end, earlier.core_first, earlier.core_last)
        if high == start or self._instants[high - 1] != earlier.core_last:
            return Overlap()
        stored = np.frombuffer(earlier.newest_checksums or b"", CHECKSUM)
        present = self._checksums[high : min(high + len(stored), end)]
        differing = np.flatnonzero(present != stored[: len(present)])
        same = int(differing[0]) if len(differing) else len(present)
        revised = len(stored) - same if len(differing) else 0
        if not same and not self._lookback.is_plain:
            revised = 0  # a column such as a rank is computed anew, although no row was revised

        leaving, remaining = earlier.leaving_checksums, self._checksums[start:low].tobytes()
        is_same = leaving is None or leaving.endswith(remaining)
        if not (is_same and self._digest(low, high) == earlier.core_digest):
            return Overlap(revised_rows=revised)
        return Overlap(float(self._instants[high + same - 1]), revised)

    def _digest(self, start: int, end: int) -> str:
        """Hash some of the panel's rows, and the options by which they are analysed."""
        panel, digest = self._lookback.panel, hashlib.sha256(self._options)
        for values in (self._instants, *panel.values):
            digest.update(np.ascontiguousarray(values[start:end]).data)
        if panel.labels is not None:
            digest.update(repr(panel.labels[start:end].to_list()).encode())
        for driver in [*panel.covariates, *([panel.weights] if panel.weights else [])]:
            values = driver.values[start:end]
            # A category's code shifts as others come and go, so hash only where it changes.
            digest.update((np.diff(values) != 0 if driver.is_categorical else values).tobytes())
        return digest.hexdigest()[:32]

    def _between(self, start: int, end: int, first: float, last: float) -> tuple[int, int]:
        """Narrow a range of the panel's rows to those from the instant `first` to `last`."""
        times = self._instants[start:end]
        low, high = times.searchsorted(first), times.searchsorted(last, "right")
        return start + int(low), start + int(high)

    @cached_property
    def _checksums(self) -> NDArray[np.uint32]:
        """A checksum of each row's time and values, by multiplying and shifting their bits."""
        mixed = np.zeros(len(self._instants), np.uint64)
        for values in (self._instants, *self._lookback.panel.measured):
            mixed ^= values.view(np.uint64)
            mixed ^= mixed >> np.uint64(32)
            mixed *= MIXER
        return (mixed >> np.uint64(32)).astype(CHECKSUM)
