import polars as pl
import pytest

from ecp_polars.reading.options import ReadOptions, Wanted
from ecp_polars.reading.reader import scan_table
from ecp_polars.tracking.recent import recent_rows


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_only_a_part_of_a_remote_file_is_fetched(s3, rng, zone):
    t = pl.datetime(2020, 1, 1, time_zone=zone) + pl.duration(minutes=pl.int_range(pl.len()))
    table = pl.DataFrame(rng.normal(size=(400_000, 6))).with_columns(t=t, g=1)
    with s3.filesystem.open(url := f"{s3.url}/t.parquet", "wb") as stream:
        table.write_parquet(stream, row_group_size=10_000)
    fetched, call = [], s3.filesystem._call_s3

    async def counted(method, *arguments, **keywords):
        response = await call(method, *arguments, **keywords)
        fetched.append(response["ContentLength"] if method == "get_object" else 0)
        return response

    s3.filesystem._call_s3 = counted
    try:
        wanted = Wanted(["column_0"], ["g"], ["t"])
        scan = scan_table(url, wanted, ReadOptions(), filesystem=s3.filesystem)
        rows = recent_rows(scan, ["g"], "t", "1d").rows
    finally:
        del s3.filesystem._call_s3
    assert rows.height == 1440
    assert 0 < sum(fetched) < s3.filesystem.size(url) / 8
