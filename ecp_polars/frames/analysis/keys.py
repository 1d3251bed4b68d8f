"""Signs that one series was split in two by the way its key is written."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.ordering import TEXT
from ecp_polars.runtime.notices import Notice
from ecp_polars.series.arrays import Integers

EMPTY_SHARE = 0.5  # of a key's cells


class Keys:
    """Gathers the keys of one call, over all its batches."""

    def __init__(self) -> None:
        self._spellings: dict[str, list[pl.Series]] = defaultdict(list)
        self._empty, self._rows = Counter[str](), 0

    def add(self, keys: list[pl.Series], edges: Integers) -> None:
        """Take in the keys of a panel, whose groups lie between `edges`."""
        self._rows += int(edges[-1])
        for key in keys:
            firsts = unnamed(key)[edges[:-1]]
            if key.dtype in TEXT:
                self._spellings[key.name].append(firsts.cast(pl.String))
            self._empty[key.name] += int(np.diff(edges)[firsts.is_null().to_numpy()].sum())

    def doubts(self) -> Iterator[Notice]:
        """Tell of keys that differ only by case or spaces, and of those that are mostly empty."""
        for name, parts in self._spellings.items():
            spellings = pl.concat(parts).drop_nulls().unique().sort()
            plain = spellings.str.normalize("NFKC").str.to_lowercase().str.strip_chars()
            plain = plain.str.replace_all(r"\s+", " ")
            if len(twins := plain.filter(plain.is_duplicated())):
                first, second, *_ = spellings.filter(plain == twins[0])
                yield Notice(
                    f"alike {name}",
                    f"In column {name!r}, the keys {first!r} and {second!r} differ only by case or "
                    "spaces, and are separate series. If they are one, spell them alike.",
                )
        for name, count in self._empty.items():
            if EMPTY_SHARE * self._rows < count < self._rows:
                yield Notice(
                    f"empty {name}",
                    f"In column {name!r}, {count:,} of {self._rows:,} keys are empty, and their "
                    "rows count as one series. If each belongs to the key above it, as under "
                    "merged cells, fill them in.",
                )
