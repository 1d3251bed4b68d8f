"""Finding the changes in measures, by the method "auto". Each bucket is one observation."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.analysis.panel import Panel
from ecp_polars.frames.arguments.layout import Role
from ecp_polars.frames.arguments.names import unnamed
from ecp_polars.frames.arguments.settings import PanelOptions, Settings, TableOptions
from ecp_polars.frames.raw.buckets import Buckets, Measured
from ecp_polars.frames.raw.measures import Measure, Statistic
from ecp_polars.frames.raw.pooling import is_backed_by_rows, is_rare, relocated
from ecp_polars.frames.request import find_changes
from ecp_polars.methods.auto.options import LevelOptions
from ecp_polars.methods.options import MethodOptions

STEP, BEND = "level", "trend"  # kinds of change in a measure; any other is a change of its pattern


class Test(NamedTuple):
    """A measure to search, at the call's significance level over `divisor`."""

    buckets: Buckets
    measured: Measured
    divisor: int


class Detection(NamedTuple):
    """A change in one measure."""

    measured: Measured
    change: dict[str, Any]  # its row of a table of changes, with a p-value for the whole call
    is_pooled: bool  # whether the pooled rows describe it better than the fit does

    @property
    def measure(self) -> Measure:
        """What changed."""
        return self.measured.measure

    @property
    def position(self) -> int:
        """The first bucket after it."""
        return int(self.change["position"])

    @property
    def width(self) -> int:
        """The buckets between the ends of its interval."""
        return int(self.change["position_high"] - self.change["position_low"])

    def allows(self, position: int, slack: int) -> bool:
        """Say whether a position is in its interval, or at most `slack` buckets outside."""
        low, high = self.change["position_low"], self.change["position_high"]
        return bool(low - slack <= position <= high + slack)


def search(tests: Sequence[Test], settings: Settings, audit: Audit) -> list[list[Detection]]:
    """Return each test's changes.

    Steady growth in percent can be fitted as several lines. So a positive measure that changes on a
    slope is searched again in logarithms. If that gives fewer changes, only those count.
    """
    found = _search(tests, settings, audit)
    curved = [
        index
        for index, detections in enumerate(found)
        if any(
            each.change["fit_slope_before"] or each.change["fit_slope_after"] for each in detections
        )
        and np.nanmin(tests[index].measured.values) > 0
    ]
    in_logs = _search([_in_logarithms(tests[index]) for index in curved], settings, Audit())
    for index, others in zip(curved, in_logs, strict=True):
        if len(others) < len(found[index]):
            positions = np.array([each.position for each in found[index]])
            nearest = {int(np.abs(positions - other.position).argmin()) for other in others}
            found[index] = [found[index][k] for k in sorted(nearest)]
    return found


def _in_logarithms(test: Test) -> Test:
    """Return a test whose pooled rows are not checked. A volume is weighted by itself."""
    measured = test.measured
    rows = measured.values if measured.rows is None else measured.rows
    measure = Measure(measured.measure.column, Statistic.MEAN)
    return test._replace(
        measured=Measured(measure, np.log(measured.values), rows, stride=measured.stride)
    )


def _search(tests: Sequence[Test], settings: Settings, audit: Audit) -> list[list[Detection]]:
    """Search the measures as they are. Tests that need the same options run as one panel."""
    alike, found = defaultdict(list), [list[Detection]() for _ in tests]
    for index, (_, measured, divisor) in enumerate(tests):
        if len(values := measured.values[np.isfinite(measured.values)]) and np.ptp(values):
            alike[divisor, measured.others is not None].append(index)
    for (divisor, _), indices in alike.items():
        options, inner = level_options(settings.options, divisor), Audit()
        asked = Settings("value", PanelOptions(), TableOptions(separately=True), options)
        changes = find_changes(as_panel([tests[index] for index in indices]), asked, inner)
        audit.notices += [n._replace(series="") for n in inner.notices if n.topic == "season"][:1]
        for change in changes.iter_rows(named=True):
            measured = tests[index := indices[change["test"]]].measured
            change["p_value"] = min(change["p_value"] * divisor, settings.options.sig_level)
            if (detection := _checked(measured, change, options)) is not None:
                found[index].append(detection)
    return found


def _checked(measured: Measured, change: dict[str, Any], options: LevelOptions) -> Detection | None:
    """Check a fit's change against the pooled rows, and say whether those are to describe it."""
    kind = change["change_kind"]
    if measured.stride > 1:  # the change lies somewhere in the cycles beside it
        low = max(change["position_low"] - measured.stride, 1)
        high = min(change["position_high"] + measured.stride, len(measured.values) - 1)
        widened = change | {"position_low": low, "position_high": high}
        return Detection(measured, widened, is_pooled=False) if kind == STEP else None
    # In a slice, a bend or a new pattern may only make up for one in the other rows.
    if measured.measure.slices and kind != STEP and not is_rare(measured, change):
        return None
    if not is_backed_by_rows(measured, change, options.sig_level):
        return None
    if kind == BEND or (kind != STEP and measured.rows is None):
        return Detection(measured, change, is_pooled=False)
    # Any other new pattern is a step too, since the pooled rows differ.
    step = change | {"change_kind": STEP}
    if is_rare(measured, change):
        return Detection(measured, relocated(measured, step, options.min_size), is_pooled=True)
    # The fit of a slice puts part of a step down to the other rows, if those moved too.
    is_biased = kind != STEP or bool(measured.measure.slices)
    has_no_size = change["fit_level_before"] == change["fit_level_after"]
    return Detection(measured, step, is_pooled=is_biased or has_no_size)


def level_options(options: MethodOptions, divisor: int = 1) -> LevelOptions:
    """Return the options for a measure. Its p-values, times `divisor`, are as fine as usual."""
    given = {field.name: getattr(options, field.name) for field in fields(options)}
    given |= {"sig_level": options.sig_level / divisor, "covariates": None, "weights": None}
    return LevelOptions(**given | {"permutations": (given["permutations"] + 1) * divisor})


def as_panel(tests: Sequence[Test]) -> Panel:
    """Stack measures, each as one group."""
    lengths = [test.buckets.count for test in tests]
    rows = np.concatenate([np.arange(t.buckets.rows.start, t.buckets.rows.stop) for t in tests])
    columns = {
        Role.KEYS: pl.Series("test", np.arange(len(tests)).repeat(lengths)),
        Role.TIMES: unnamed(tests[0].buckets.panel.times[0])[rows].alias("time"),
        Role.VALUES: pl.Series("value", np.concatenate([t.measured.values for t in tests])),
        Role.WEIGHTS: pl.Series("rows", np.concatenate([t.measured.weights for t in tests])),
    }
    panel = Panel.of(columns)
    for same in zip(*(test.buckets.covariates(test.measured) for test in tests), strict=True):
        panel.covariates.append(same[0]._replace(values=np.concatenate([c.values for c in same])))
    return panel
