"""When a test may use an earlier estimate of the length of a block.

An estimate reads every row, so one for each test would take rows times changes.
"""

from dataclasses import dataclass

FEWEST_CHANGES = 16  # before any estimate is kept
LIFETIME = 1 / 4  # of an estimate: so many more changes, for each that there was when it was made
HARMLESS_GROWTH = 1.1  # of the block; it cannot undo a split that no replicate reached


@dataclass
class KeptBlock:
    """The last estimate, and the tests that have passed on it since."""

    _block: int = 1
    _uses: int = 0
    _uses_left: int = 0
    _none_kept_until: int = FEWEST_CHANGES

    @property
    def is_usable(self) -> bool:
        """Whether the next test may do without an estimate, if no replicate reaches its split."""
        return self._uses_left > 0

    def use(self) -> None:
        """Take in that a test has passed so."""
        self._uses, self._uses_left = self._uses + 1, self._uses_left - 1

    def renew(self, block: int, changes: int) -> int:
        """Take in a new estimate. Return how many of the last `changes` must be tested again."""
        doubtful = self._uses if block > HARMLESS_GROWTH * self._block else 0
        if doubtful:
            self._none_kept_until = changes + 1
        self._block, self._uses = block, 0
        self._uses_left = int(LIFETIME * changes) if changes >= self._none_kept_until else 0
        return doubtful
