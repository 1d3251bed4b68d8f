"""The table of methods. Frames, the tracker, the command's flags and the help all read it."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import or_
from typing import Any, Literal, NamedTuple, TypeAlias

from ecp_polars.methods.agglo.method import find_agglo
from ecp_polars.methods.agglo.options import AggloKeywords, AggloOptions
from ecp_polars.methods.auto.batch import analyse_batch
from ecp_polars.methods.auto.method import find_auto, prepare_batch
from ecp_polars.methods.auto.options import AutoKeywords, AutoOptions
from ecp_polars.methods.changes.detection import Detection, EnergyDetection
from ecp_polars.methods.changes.outputs import BatchOutput, RequestedOutputs
from ecp_polars.methods.divisive.method import find_divisive
from ecp_polars.methods.divisive.options import DivisiveKeywords, DivisiveOptions
from ecp_polars.methods.divisive.sieve import quiet_series
from ecp_polars.methods.energy.options import prepare_for_energy
from ecp_polars.methods.options import MethodOptions
from ecp_polars.options.checks import check_choice
from ecp_polars.options.docstrings import Argument, arguments_of
from ecp_polars.runtime.workers import Workers
from ecp_polars.series.arrays import Flags, Floats
from ecp_polars.series.batch import Batch
from ecp_polars.series.clock import Clock


class Method(NamedTuple):
    """A method's class of options, and its functions, which take an object of that class."""

    options: type[MethodOptions]
    prepare: Callable[[Floats, Any, Clock | None], Any]  # returns the series to analyse
    find: Callable[[Any, Any, Workers], Detection]
    # Skips the search, and takes the given rows to be the change points.
    given: Callable[[Any, Any, Workers, Sequence[int]], Detection] = EnergyDetection.given
    # Quickly flags series of a batch for which `find` would give no change and no notice.
    sieve: Callable[[Batch, Any, Workers], Flags] | None = None
    # Analyses a whole batch at once, without the GIL.
    batches: Callable[[Batch, Any, RequestedOutputs, Workers], BatchOutput] | None = None


METHODS = {
    "divisive": Method(DivisiveOptions, prepare_for_energy, find_divisive, sieve=quiet_series),
    "agglo": Method(AggloOptions, prepare_for_energy, find_agglo),
    "auto": Method(AutoOptions, prepare_batch, find_auto, find_auto, batches=analyse_batch),
}

# Type checkers cannot read the table, so MethodName and MethodKeywords repeat it.
MethodName: TypeAlias = Literal["divisive", "agglo", "auto"]


class MethodKeywords(DivisiveKeywords, AggloKeywords, AutoKeywords, total=False):
    """The options of whichever method a `method` argument names."""


def options_for(method: str, keywords: Mapping[str, Any]) -> MethodOptions:
    """Build the options of the named method."""
    check_choice("method", method, tuple(METHODS))
    return METHODS[method].options.from_keywords(keywords)


def method_arguments() -> list[Argument]:
    """Describe each option of any method once, saying where the methods differ in it."""
    by_option: dict[str, dict[str, Argument]] = {}
    for name, method in METHODS.items():
        for argument in arguments_of(method.options):
            by_option.setdefault(argument.name, {})[name] = argument
    return list(map(_merge_arguments, sorted(by_option.values(), key=len, reverse=True)))


def _merge_arguments(by_method: dict[str, Argument]) -> Argument:
    first = next(iter(by_method.values()))
    lines = [first.meaning]
    if len(by_method) < len(METHODS):
        lines.append(f"Only for the method {' or '.join(map(repr, by_method))}.")
    for name, argument in by_method.items():
        if argument.meaning != first.meaning:
            lines.append(f"For the method {name!r}: {argument.meaning}")
        if argument.default != first.default:
            lines.append(f"For the method {name!r}, the default is {argument.default!r}.")
    types = reduce(or_, (argument.type for argument in by_method.values()))
    return first._replace(meaning="\n".join(lines), type=types)
