"""The options that every method takes, and the properties that the higher layers read."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from ecp_polars.options.checks import check_choice, check_integer, check_real
from ecp_polars.series.options import SeriesKeywords, SeriesOptions

MAX_SEED = 2**64 - 1  # the kernels' generator has 64 bits of state


@dataclass(frozen=True, kw_only=True)
class MethodOptions(SeriesOptions):
    """The base of each method's options.

    Attributes
    ----------
    sig_level
        The chance, at each test, of accepting a change that is not there.
    seed
        Selects the permutations.
    threads
        The most threads to use. By default, one for each core that the process may run on.
    progress
        Whether a long run reports on standard error. By default it does on a terminal and in
        a notebook.
    """

    method: ClassVar[str]  # the method's key in METHODS
    # A method that fits a model to each series reads the times, and reports the model.
    fits_a_model: ClassVar[bool] = False

    sig_level: float = 0.05
    seed: int = 0
    threads: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("sig_level", self.sig_level, 0, 1)
        check_integer("seed", self.seed, 0, MAX_SEED)
        if self.threads is not None:
            check_integer("threads", self.threads, 1)
        check_choice("progress", self.progress, (None, True, False))

    @property
    def tests(self) -> bool:
        """Whether the analysis gives p-values."""
        return True

    @property
    def has_callback(self) -> bool:
        """Whether an option is a user's function, which must run in the user's process."""
        return False

    @property
    def by_row(self) -> dict[str, Any]:
        """The options that have a value for each row. On a frame, they name columns."""
        return {}

    @property
    def shortest_segment(self) -> int:
        """The fewest rows between two changes. Windows and the tracker merge closer changes."""
        raise NotImplementedError

    def at_level(self, sig_level: float) -> Self:
        """Return a copy of the options that tests at this lower level."""
        return replace(self, sig_level=sig_level)


class SharedKeywords(SeriesKeywords, total=False):
    """The fields of `MethodOptions`."""

    sig_level: float
    seed: int
    threads: int | None
    progress: bool | None
