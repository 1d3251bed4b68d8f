"""Limits that keep a small file from filling the memory. They apply before a table is built."""

from ecp_polars.errors import InputError

MAX_COLUMNS = 100_000
MAX_JSON_DEPTH = 64
# Each ratio to the file's size applies only above a size that any machine can spare.
UNPACKED_RATIO, ALWAYS_ALLOWED_BYTES = 200, 128 * 10**6
CELLS_PER_BYTE, ALWAYS_ALLOWED_CELLS = 4, 10**7


def check_size(path: str, rows: int, columns: int, size: int) -> None:
    """Refuse a table that is too wide, or has far more cells than its file's `size` in bytes."""
    if columns > MAX_COLUMNS:
        raise InputError(f"{path} has {columns:,} columns, and at most {MAX_COLUMNS:,} are read.")
    if rows * columns > max(ALWAYS_ALLOWED_CELLS, CELLS_PER_BYTE * size):
        raise InputError(
            f"{path} spans {rows:,} rows and {columns:,} columns, nearly all of them empty. Past "
            f"{ALWAYS_ALLOWED_CELLS:,} cells, at most {CELLS_PER_BYTE} are read for each byte. "
            "Remove the stray cells or fields that stretch it."
        )


def check_unpacked_size(path: str, unpacked: int, size: int) -> None:
    """Refuse a compressed file of `size` bytes if `unpacked` bytes are too many for it."""
    if unpacked > max(ALWAYS_ALLOWED_BYTES, UNPACKED_RATIO * size):
        raise InputError(
            f"{path} unpacks to more than {ALWAYS_ALLOWED_BYTES // 10**6} MB and {UNPACKED_RATIO} "
            "times its size, which is the limit. If that is meant, unpack it, or save it as CSV."
        )
