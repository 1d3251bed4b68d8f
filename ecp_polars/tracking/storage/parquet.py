"""Parquet files that carry a JSON header in their footer, and a checksum of all their bytes."""

import hashlib
import io
import json
import re
from typing import Any

import polars as pl

from ecp_polars.errors import InputError

METADATA_KEY = "ecp_polars"
FORMAT_VERSION = 3
UNCHECKED_VERSION = 1  # its files have no checksum

# The checksum is the header's last field. It is computed on the file with zeros in its place.
_LABEL, _ZEROS = b'"checksum": "', b"0" * 64
_CHECKSUM = re.compile(re.escape(_LABEL) + rb'([0-9a-f]{64})"}')
_UNREADABLE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, KeyError, ValueError)


class DamageError(InputError):
    """A file of a ledger is lost, or is not as it was written."""


def to_parquet(table: pl.DataFrame, metadata: dict[str, Any]) -> bytes:
    """Return a Parquet file that holds JSON `metadata` in its footer."""
    buffer = io.BytesIO()
    table.write_parquet(buffer, metadata={METADATA_KEY: json.dumps(metadata)})
    return buffer.getvalue()


def from_parquet(data: bytes) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Return the table and the metadata that `to_parquet` wrote."""
    metadata = json.loads(pl.read_parquet_metadata(io.BytesIO(data))[METADATA_KEY])
    return pl.read_parquet(io.BytesIO(data)), metadata


def encode(table: pl.DataFrame, header: dict[str, Any]) -> bytes:
    """Return a ledger's file in the present format, with its checksum."""
    header = header | {"format_version": FORMAT_VERSION, "checksum": _ZEROS.decode()}
    data = to_parquet(table, header)
    start = data.rindex(_LABEL + _ZEROS) + len(_LABEL)
    return data[:start] + hashlib.sha256(data).hexdigest().encode() + data[start + len(_ZEROS) :]


def decode(data: bytes, name: str) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Check and read a ledger's file in any format so far. `name` is for the errors."""
    damage = DamageError(f"{name} is damaged.")
    # The checksum is verified first, since damage can mislead the Parquet reader.
    found = _CHECKSUM.match(data, max(data.rfind(_LABEL), 0))
    if found:
        zeroed = data[: found.start(1)] + _ZEROS + data[found.end(1) :]
        if hashlib.sha256(zeroed).hexdigest().encode() != found[1]:
            raise damage
    try:
        table, header = from_parquet(data)
        version = header["format_version"]
    except _UNREADABLE as error:
        raise damage from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version}, and this release reads up to version "
            f"{FORMAT_VERSION}. Upgrade ecp-polars."
        )
    if version != UNCHECKED_VERSION and not found:
        raise damage
    return table, header
