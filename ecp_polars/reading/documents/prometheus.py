"""The answers of Prometheus' HTTP API to a query."""

from typing import Any

from ecp_polars.errors import NoRowsError, warn
from ecp_polars.runtime.notices import some_of

TIME, VALUE = "time", "value"
TOTALS = ("count", "sum")  # of a native histogram
LONGEST_WARNING = 300  # characters


def series_in(document: Any, path: str) -> list[dict[str, Any]] | None:
    """Return the series of one answer or of a list of them, and pass their warnings on."""
    answers = document if isinstance(document, list) else [document]
    if not answers or not all(map(_is_an_answer, answers)):
        return None
    said = {str(text): None for answer in answers for text in _listed(answer.get("warnings"))}
    if said:
        texts = some_of([repr(text[:LONGEST_WARNING]) for text in said])
        warn(f"Prometheus warns in {path}, so the result may be incomplete: {texts}.")
    return [series for answer in answers for series in answer["data"]["result"]]


def is_a_series(record: Any) -> bool:
    """Say whether a record has labels, and samples that are pairs of a time and a value."""
    if not isinstance(record, dict) or not isinstance(record.get("metric"), dict):
        return False
    samples = [*_samples(record, VALUE), *_samples(record, "histogram")]
    has_samples = bool(samples) or record.get("values") == []
    return has_samples and all(isinstance(pair, list) and len(pair) == 2 for pair in samples)


def rows_of(
    series: list[dict[str, Any]], path: str
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Return a row for each sample, with its labels as columns, and each series' labels."""
    numbers = [[(time, {VALUE: x}) for time, x in _samples(record, VALUE)] for record in series]
    histograms = [[(t, _totals(x)) for t, x in _samples(record, "histogram")] for record in series]
    count, remedy = sum(map(len, histograms)), "To test them, query histogram_quantile()."
    if any(numbers):
        samples, taken = numbers, [TIME, VALUE]
        if count:
            warn(f"{count:,} samples in {path} are histograms, and were left out. {remedy}")
    elif count:
        samples, taken = histograms, [TIME, *TOTALS]
        warn(f"The histograms in {path} give their count and sum, but not their buckets. {remedy}")
    else:
        raise NoRowsError(f"The result in {path} is empty: the query matched no samples.")
    labels = [
        {
            f"metric.{name}" if name in taken else name: label
            for name, label in record["metric"].items()
        }
        for record in series
    ]
    rows = [
        label | {TIME: time} | cells
        for label, pairs in zip(labels, samples, strict=True)
        for time, cells in pairs
    ]
    return rows, [label for label, pairs in zip(labels, samples, strict=True) if pairs]


def _is_an_answer(document: Any) -> bool:
    data = document.get("data") if isinstance(document, dict) else None
    if not isinstance(data, dict) or data.get("resultType") not in ("matrix", "vector"):
        return False
    return isinstance(data.get("result"), list) and all(map(is_a_series, data["result"]))


def _samples(series: dict[str, Any], name: str) -> list[Any]:
    """A range has its samples under the plural of `name`, and an instant has one under `name`."""
    if name in series and f"{name}s" not in series:
        return [series[name]]
    return _listed(series.get(f"{name}s"))


def _totals(histogram: Any) -> dict[str, Any]:
    return {name: histogram.get(name) if isinstance(histogram, dict) else None for name in TOTALS}


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]
