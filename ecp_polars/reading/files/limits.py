"""How far a small file may grow in memory. Past a limit, it is refused before it is read."""

from ecp_polars.errors import InputError

MOST_COLUMNS = 100_000
DEEPEST = 64  # levels of JSON
# Each growth is limited only past a size that any machine can spare.
UNPACKED_RATIO, FREE_BYTES = 200, 128 * 10**6
CELLS_A_BYTE, FREE_CELLS = 4, 10**7


def check_size(path: str, rows: int, columns: int, size: int) -> None:
    """Refuse a table that is too wide, or far larger than the `size` in bytes that spells it."""
    if columns > MOST_COLUMNS:
        raise InputError(f"{path} has {columns:,} columns, and at most {MOST_COLUMNS:,} are read.")
    if rows * columns > max(FREE_CELLS, CELLS_A_BYTE * size):
        raise InputError(
            f"{path} spans {rows:,} rows and {columns:,} columns, nearly all of them empty. Past "
            f"{FREE_CELLS:,} cells, at most {CELLS_A_BYTE} are read for each byte. Remove the "
            "stray cells or fields that stretch it."
        )


def most_unpacked(size: int) -> int:
    """Return the bytes to which a compressed file may grow."""
    return max(FREE_BYTES, UNPACKED_RATIO * size)


def check_unpacked(path: str, unpacked: int, size: int) -> None:
    """Refuse a compressed file of `size` bytes that grows too much."""
    if unpacked > most_unpacked(size):
        raise InputError(
            f"{path} unpacks to more than {FREE_BYTES // 10**6} MB and {UNPACKED_RATIO} times its "
            "size, which is the limit. If that is meant, unpack it, or save it as CSV."
        )
