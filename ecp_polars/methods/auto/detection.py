"""What the method found in one series, and what it assumed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ecp_polars.methods.changes.description import Description
from ecp_polars.methods.changes.detection import Detection
from ecp_polars.methods.changes.finding import Remarks
from ecp_polars.model.fit import Fit, fit_of
from ecp_polars.runtime.workers import Workers


@dataclass(frozen=True)
class AutoDetection(Detection):
    """Its changes are described already, while the fits are at hand."""

    descriptions: list[Description]
    remarks: Remarks

    @cached_property
    def fit(self) -> Fit:
        """The model of the whole series, if that was wanted."""
        assert self.remarks.fitted is not None
        return fit_of(self.remarks.fitted)

    def described(self, workers: Workers) -> list[Description]:
        return list(self.descriptions)

    def model(self, names: Sequence[str]) -> str:
        alike: dict[str, list[str]] = {}
        for name, words in zip(names, self.remarks.models, strict=True):
            alike.setdefault(str(words), []).append(name)
        if len(alike) == 1:
            return next(iter(alike))
        return "; ".join(f"{', '.join(same)}: {text}" for text, same in alike.items())
