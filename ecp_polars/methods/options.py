"""The options that every method takes, and what the layers above may ask of them."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from ecp_polars.options.checks import check_choice, check_integer, check_real
from ecp_polars.series.options import SeriesKeywords, SeriesOptions

LARGEST_SEED = 2**64 - 1  # the kernels' generator has 64 bits of state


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

    method: ClassVar[str]  # its name in the table of methods
    # Whether it learns a model of each series. It then reads the times, and reports the model.
    fits_a_model: ClassVar[bool] = False

    sig_level: float = 0.05
    seed: int = 0
    threads: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("sig_level", self.sig_level, 0, 1)
        check_integer("seed", self.seed, 0, LARGEST_SEED)
        if self.threads is not None:
            check_integer("threads", self.threads, 1)
        check_choice("progress", self.progress, (None, True, False))

    @property
    def tests(self) -> bool:
        """Whether the analysis gives p-values."""
        return True

    @property
    def calls_back(self) -> bool:
        """Whether an option is a function of the caller's, which must run in its process."""
        return False

    @property
    def by_row(self) -> dict[str, Any]:
        """The options that give something for each row, and so name columns on a frame."""
        return {}

    @property
    def shortest_segment(self) -> int:
        """The fewest rows between two changes. Windows and the tracker take nearer ones for one."""
        raise NotImplementedError

    def at_level(self, sig_level: float) -> Self:
        """Return the options that test at a lower level."""
        return replace(self, sig_level=sig_level)


class SharedKeywords(SeriesKeywords, total=False):
    """The fields of `MethodOptions`."""

    sig_level: float
    seed: int
    threads: int | None
    progress: bool | None
