"""Responses of Prometheus' HTTP API to a query."""

from typing import Any

from ecp_polars.errors import NoRowsError, warn
from ecp_polars.runtime.notices import list_first_few

TIME, VALUE = "time", "value"
TOTALS = ("count", "sum")  # the fields of a native histogram that are read
MAX_WARNING_LENGTH = 300  # characters


def extract_series(document: Any, path: str) -> list[dict[str, Any]] | None:
    """Return the series of a response or a list of responses, and repeat their warnings."""
    responses = document if isinstance(document, list) else [document]
    if not responses or not all(map(_is_response, responses)):
        return None
    messages = {str(text): None for r in responses for text in _as_list(r.get("warnings"))}
    if messages:
        texts = list_first_few([repr(text[:MAX_WARNING_LENGTH]) for text in messages])
        warn(f"Prometheus warns in {path}, so the result may be incomplete: {texts}.")
    return [series for response in responses for series in response["data"]["result"]]


def is_series(record: Any) -> bool:
    """Say whether a record has labels, and samples that are pairs of a time and a value."""
    if not isinstance(record, dict) or not isinstance(record.get("metric"), dict):
        return False
    samples = [*_samples(record, VALUE), *_samples(record, "histogram")]
    has_samples = bool(samples) or record.get("values") == []
    return has_samples and all(isinstance(pair, list) and len(pair) == 2 for pair in samples)


def to_rows(
    series: list[dict[str, Any]], path: str
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Return a row for each sample, with its labels as columns, and each series' labels."""
    numbers = [[(time, {VALUE: x}) for time, x in _samples(record, VALUE)] for record in series]
    histograms = [[(t, _totals(x)) for t, x in _samples(record, "histogram")] for record in series]
    count, remedy = sum(map(len, histograms)), "To test them, query histogram_quantile()."
    if any(numbers):
        samples, reserved = numbers, [TIME, VALUE]
        if count:
            warn(f"{count:,} samples in {path} are histograms, and were left out. {remedy}")
    elif count:
        samples, reserved = histograms, [TIME, *TOTALS]
        warn(f"The histograms in {path} give their count and sum, but not their buckets. {remedy}")
    else:
        raise NoRowsError(f"The result in {path} is empty: the query matched no samples.")
    rows, all_labels = [], []
    for record, pairs in zip(series, samples, strict=True):
        if pairs:
            labels = {f"metric.{k}" if k in reserved else k: v for k, v in record["metric"].items()}
            rows += [labels | {TIME: time} | cells for time, cells in pairs]
            all_labels.append(labels)
    return rows, all_labels


def _is_response(document: Any) -> bool:
    data = document.get("data") if isinstance(document, dict) else None
    if not isinstance(data, dict) or data.get("resultType") not in ("matrix", "vector"):
        return False
    return isinstance(data.get("result"), list) and all(map(is_series, data["result"]))


def _samples(series: dict[str, Any], name: str) -> list[Any]:
    """An instant query has one sample under `name`. A range query has a list under its plural."""
    if name in series and f"{name}s" not in series:
        return [series[name]]
    return _as_list(series.get(f"{name}s"))


def _totals(histogram: Any) -> dict[str, Any]:
    return {name: histogram.get(name) if isinstance(histogram, dict) else None for name in TOTALS}


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]
