"""Reusing an estimate of the block length for several tests.

An estimate reads every row, so making one for each test would take O(rows * changes) time.
"""

from dataclasses import dataclass

MIN_CHANGES = 16  # found before any estimate is reused
LIFETIME = 1 / 4  # an estimate is reused until the number of changes has grown by this share
HARMLESS_GROWTH = 1.1  # of the block length; too little to undo a split that no replicate reached


@dataclass
class BlockLengthCache:
    """The latest estimate of the block length, and the number of tests that have reused it."""

    _block: int = 1
    _uses: int = 0
    _uses_left: int = 0
    _no_reuse_before: int = MIN_CHANGES

    @property
    def is_usable(self) -> bool:
        """Whether the next test may use the estimate, if no replicate reaches its statistic."""
        return self._uses_left > 0

    def use(self) -> None:
        """Record that a test has passed with the reused estimate."""
        self._uses, self._uses_left = self._uses + 1, self._uses_left - 1

    def renew(self, block: int, changes: int) -> int:
        """Record a new estimate. Return how many of the latest `changes` must be tested again."""
        to_retest = self._uses if block > HARMLESS_GROWTH * self._block else 0
        if to_retest:
            self._no_reuse_before = changes + 1
        self._block, self._uses = block, 0
        self._uses_left = int(LIFETIME * changes) if changes >= self._no_reuse_before else 0
        return to_retest
