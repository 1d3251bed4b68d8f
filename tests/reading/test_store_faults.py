"""A transient failure of an object store must not raise `InputError`, which is never retried."""

import numpy as np
import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import reading, scan_table
from tests.faulty_store import Request, refusal

pytestmark = pytest.mark.slow

TABLE = pl.DataFrame({"t": np.arange(50_000), "x": np.random.default_rng(0).normal(size=50_000)})
FAULTS = {
    "unavailable": lambda: refusal(503, "ServiceUnavailable"),
    "throttled": lambda: refusal(503, "SlowDown"),
    "disconnected": lambda: None,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("format", ["parquet", "ipc"])
def test_a_fault_of_the_store_during_a_scan_is_not_an_input_error(s3, faulty_s3, fault, format):
    with s3.filesystem.open(url := f"{s3.url}/table.{format}", "wb") as file:
        getattr(TABLE, f"write_{format}")(file)
    store = type(s3.filesystem)(**faulty_s3.options)
    rows = scan_table(url, Wanted(["x"], times=["t"]), ReadOptions(), filesystem=store)
    faulty_s3.rule = lambda sent: FAULTS[fault]() if sent.command == "GET" else sent.forward()
    with pytest.raises(Exception) as caught, reading("the source"):  # noqa: PT011
        rows.filter(pl.col("t") > 10).collect()
    assert not isinstance(caught.value, ecp.InputError)
    faulty_s3.rule = Request.forward
    assert rows.collect().height == TABLE.height


def test_a_fault_under_a_delta_table_is_not_an_input_error(s3, faulty_s3, tmp_path):
    TABLE.write_delta(tmp_path / "delta")
    s3.filesystem.put(str(tmp_path / "delta"), url := f"{s3.url}/delta", recursive=True)
    keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test", "aws_region": "us-east-1"}
    keys |= {"aws_endpoint_url": faulty_s3.url, "aws_allow_http": "true", "max_retries": "0"}
    rows = scan_table(url, Wanted(), ReadOptions(), filesystem=s3.filesystem, delta_options=keys)
    faulty_s3.rule = lambda sent: (
        FAULTS["throttled"]() if ".parquet" in sent.path else sent.forward()
    )
    with pytest.raises(Exception) as caught, reading("the source"):  # noqa: PT011
        rows.collect()
    assert not isinstance(caught.value, ecp.InputError)
