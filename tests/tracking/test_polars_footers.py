"""A commit keeps its header in a Parquet footer, through features that Polars calls unstable."""

import io
import json

import polars as pl
import pytest

REMEDY = (
    f"Polars {pl.__version__} has changed write_parquet(metadata=) or read_parquet_metadata, on "
    "which every commit of a ledger rests. Mend to_parquet and from_parquet in parquet.py, "
    "and until then exclude this version in pyproject.toml."
)


@pytest.mark.parametrize("rows", [0, 3])
def test_polars_still_keeps_a_header_in_the_footer(rows):
    header = json.dumps({"source": "Köln", "checksum": "0" * 64})
    buffer = io.BytesIO()
    try:
        pl.DataFrame({"x": range(rows)}).write_parquet(buffer, metadata={"ecp_polars": header})
        read = pl.read_parquet_metadata(io.BytesIO(buffer.getvalue())).get("ecp_polars")
    except Exception as error:
        pytest.fail(f"{REMEDY} It raised {error!r}.")
    assert read == header, REMEDY
    # The checksum is filled in afterwards, so the header must be in the file once, verbatim.
    assert buffer.getvalue().count(header.encode()) == 1, REMEDY
    patched = buffer.getvalue().replace(b"0" * 64, b"1" * 64)
    assert "1" * 64 in pl.read_parquet_metadata(io.BytesIO(patched))["ecp_polars"], REMEDY
    assert pl.read_parquet(io.BytesIO(patched)).height == rows, REMEDY
