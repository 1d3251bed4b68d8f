"""A run on a lazy table reads little more than its lookback."""

import polars as pl
import pytest

import ecp_polars as ecp
from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import scan_table


@pytest.mark.slow
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_only_a_part_of_a_remote_file_is_fetched(s3, faulty_s3, rng, zone):
    t = pl.datetime(2020, 1, 1, time_zone=zone) + pl.duration(minutes=pl.int_range(pl.len()))
    table = pl.DataFrame(rng.normal(size=(400_000, 6))).with_columns(t=t, g=1)
    with s3.filesystem.open(url := f"{s3.url}/t.parquet", "wb") as stream:
        table.write_parquet(stream, row_group_size=10_000)
    fetched = []

    def counting(request):
        status, headers, body = request.forward()
        fetched.append(len(body))
        return status, headers, body

    faulty_s3.rule = counting
    proxied = type(s3.filesystem)(**faulty_s3.options)
    scan = scan_table(url, Wanted(["column_0"], ["g"], ["t"]), ReadOptions(), filesystem=proxied)
    run = ecp.Tracker(None, "column_0", by="g", order_by="t", lookback="1d").run(scan, 1)
    assert run.health.rows == 1440
    assert 0 < sum(fetched) < s3.filesystem.size(url) / 8
