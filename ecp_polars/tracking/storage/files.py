"""Parquet files that carry a header, and a checksum of all their bytes."""

import hashlib
import re
from typing import Any

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.tracking.storage.folder import from_parquet, to_parquet

FORMAT_VERSION = 2
UNCHECKED_VERSION = 1  # its files have no checksum

# The checksum ends the header. It is that of the file with zeros in its place.
_LABEL, _ZEROS = b'"checksum": "', b"0" * 64
_CHECKSUM = re.compile(re.escape(_LABEL) + rb'([0-9a-f]{64})"}')
_UNREADABLE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, KeyError, ValueError)


class DamageError(InputError):
    """A file of a ledger is lost, or is not as it was written."""


def sealed(table: pl.DataFrame, header: dict[str, Any]) -> bytes:
    """Return a file of the present format."""
    own = header | {"format_version": FORMAT_VERSION, "checksum": _ZEROS.decode()}
    data = to_parquet(table, own)
    start = data.rindex(_LABEL + _ZEROS) + len(_LABEL)
    return data[:start] + hashlib.sha256(data).hexdigest().encode() + data[start + len(_ZEROS) :]


def unsealed(data: bytes, name: str) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Read a file of any format so far. `name` is for the errors."""
    damage = DamageError(f"{name} is damaged.")
    # This comes first, since damage can mislead the reader of Parquet.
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
