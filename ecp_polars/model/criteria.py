"""What a fit is told to count as a change."""

import math
from typing import NamedTuple

# Set by simulation, so that each kind of search uses about a third of the level.
RARITY_MARGIN = 3.3
# In twice the log-likelihood, by which one explanation must beat a plainer one, as a step must beat
# a slope. It is that of about 3.5 standard errors.
STRONG_EVIDENCE = 12
HABIT = 4  # so many minor changes, or more bursts than this, are how the series always moves


class Criteria(NamedTuple):
    """The options of the method "auto", as they bear on the fit of one column."""

    level: float = 0.05  # the chance of a false change in that column
    min_size: int = 3
    effect_floor: float = 0.5
    independent: bool = False  # whether the rows are said to be
    reads_values: bool = False  # as they are, even those of a total or of a held reading

    @property
    def rarity(self) -> float:
        """Minus the logarithm of the chance that one look may give a false change."""
        return RARITY_MARGIN - math.log(self.level)
