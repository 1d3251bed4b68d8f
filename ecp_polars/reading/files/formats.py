"""Detecting a file's format from its first bytes and its name."""

import re
from pathlib import PurePosixPath

from ecp_polars.errors import InputError
from ecp_polars.reading.options import Format

SUFFIXES: dict[str, Format] = {
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".ipc", ".arrow", ".arrows", ".feather"], "ipc"),
    **dict.fromkeys([".csv", ".tsv", ".tab", ".txt"], "csv"),
    **dict.fromkeys([".ndjson", ".jsonl", ".json"], "ndjson"),
    **dict.fromkeys([".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"], "xlsx"),
}
# A folder without any of those may still hold what benchmark tools have written.
BENCHMARK_ENDINGS = ("data.js", ".log", ".out", ".bench")
COMPRESSED_SUFFIX = re.compile(r"\.(gz|bz2|xz|zst|zip)$", re.IGNORECASE)
ZIP, IPC_STREAM = b"PK\x03\x04", b"\xff\xff\xff\xff"  # the first bytes of such files
SIGNATURES: dict[bytes, Format] = {
    b"PAR1": "parquet",
    b"ARROW1": "ipc",
    IPC_STREAM: "ipc",
    ZIP: "xlsx",
    b"\xd0\xcf\x11\xe0": "xlsx",
}
SNIFFED_BYTES = 512  # enough for any signature, and for the start of JSON in UTF-32

_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
_BOM_BYTES = b"\xef\xbb\xbf\xff\xfe"  # the non-zero bytes of any byte order mark
_ITEM = rb"-?[\d.]+(?:[eE][-+]?\d+)?|null|NaN"
# An object, or a list of objects, lists or numbers. The CSV header [day],[x] does not match.
_JSON = re.compile(rb'\s*(?:\{\s*["}]|\[\s*(?:[{\[]|\]\s*$|(?:%b)\s*,[^\]]*(?:\]\s*)?$))' % _ITEM)
_COMMENTED_JSON = re.compile(rb'(\s*(//|#|```)[^\n]*\n)+[\s\[]*\{\s*"')
_UNSUPPORTED_TEXT = {
    "a web page (HTML)": rb"(?i)\s*<(!doctype html|html|head|body|table|meta)[\s>]",
    "XML": rb"\s*<(\?xml|!--|[\w:]+( [^>]*)?>\s*<\w)",
    "a PDF": rb"%PDF-",
    "a Git LFS pointer, without its data": rb"version \S+git-lfs",
}
_UNSUPPORTED_BINARY = {
    "an SQLite database": rb"SQLite format 3",
    "a DuckDB database": rb"(?s).{8}DUCK",
    "HDF5 or NetCDF": rb"\x89HDF|CDF[\x01\x02\x05]",
    "a NumPy array": rb"\x93NUMPY",
    "a pickle": rb"\x80[\x02-\x05]",
    "an R data file": rb"(RD[XA]\d\n)?X\n\0",
    "a MATLAB file": rb"MATLAB \d",
    "Avro": rb"Obj\x01",
    "ORC": rb"ORC",
    "a tar archive": rb"(?s).{257}ustar",
    "a 7z or RAR archive": rb"7z\xbc\xaf|Rar!",
    "compressed with LZ4": rb"\x04\x22\x4d\x18",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8",
}


def detect_format(start: bytes, path: str) -> Format:
    """Return the format of an uncompressed file, or raise an error naming an unsupported one."""
    named, is_binary = format_from_name(path), bool(_BINARY.search(start))
    for signature, format in SIGNATURES.items():
        # A CSV header may start with the letters of a signature, as in PAR1,PAR2.
        if start.startswith(signature) and (is_binary or b"\n" not in start):
            return format
    text = start.replace(b"\0", b"").lstrip(_BOM_BYTES)
    found = [name for name, pattern in _UNSUPPORTED_TEXT.items() if re.match(pattern, text)]
    if is_binary:
        found += [name for name, pattern in _UNSUPPORTED_BINARY.items() if re.match(pattern, start)]
    if found:
        raise InputError(
            f"{path} is {found[0]}, which is not read. Save the table as CSV, JSON, Parquet or "
            "a workbook."
        )
    if _JSON.match(text) or _COMMENTED_JSON.match(text):
        return "ndjson"
    is_misnamed = named == "ndjson" and not re.search(rb'^\s*[{\[]|\{\s*"', text)
    return "csv" if named is None or named == "xlsx" or is_misnamed else named


def format_from_name(path: str) -> Format | None:
    """Return the format that a file's suffix stands for, ignoring a suffix of compression."""
    return SUFFIXES.get(PurePosixPath(COMPRESSED_SUFFIX.sub("", path).lower()).suffix)
