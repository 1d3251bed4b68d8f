"""A long table as a ZIP file of small Parquet files, called blocks, so that a part can be read.

Such a file is never modified, and ZIP's checksums cover every block that is read.
"""

import io
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from ecp_polars.tracking.storage.folder import Folder
from ecp_polars.tracking.storage.parquet import DamageError

# A lost file and a damaged offset are both an OSError.
_UNREADABLE = (OSError, zipfile.BadZipFile, KeyError, EOFError, RuntimeError, ValueError)


def unique_name(subfolder: str, commit: int, suffix: str) -> str:
    """Name a file that no other writer will use. The names sort by the commit that they are for."""
    return f"{subfolder}/{commit:012}-{uuid.uuid4().hex}{suffix}"


def write_blocks(folder: Folder, name: str, blocks: Iterable[pl.DataFrame]) -> None:
    """Write tables that have the same columns, and number them from 0."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for number, rows in enumerate(blocks):
            part = io.BytesIO()
            rows.write_parquet(part, statistics=False)
            file.writestr(f"{number}.parquet", part.getvalue())
    folder.write(name, buffer.getvalue())


def read_blocks(folder: Folder, name: str, sets: Iterable[Sequence[int]]) -> Iterator[pl.DataFrame]:
    """Yield one table for each set of block numbers."""
    try:
        with folder.open(name) as stream, zipfile.ZipFile(stream) as file:
            for numbers in sets:
                yield pl.scan_parquet([file.read(f"{n}.parquet") for n in numbers]).collect()
    except PermissionError:  # A file that is locked or forbidden may well be whole.
        raise
    except _UNREADABLE as error:
        raise DamageError(f"{name} is lost or damaged.") from error
