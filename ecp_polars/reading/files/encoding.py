"""From a text file's bytes to UTF-8."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress

from ecp_polars.errors import InputError, MissingExtraError, UnfinishedError, require, warn

SNIFFED_BYTES = 400  # a few lines, in which to tell UTF-16 without its mark
ZERO_ONE_IN = 4  # bytes: every other one is zero in Latin UTF-16, and none in other text
CHUNK = 2**20  # bytes that are checked at a time, and that a guess rests on
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
WESTERN = "cp1252"
# Text that keeps to the letters of one of these languages is Western. A detector would take
# a few of its names for another language's.
ALPHABETS = ["äöüßé", "àâçéèêëîïôùûœ", "áéíóúñü¿¡", "àáâãçéêíóôõú", "åäöæøé", "àèéìòù"]
SIGNS = "°µ²³€£‰±§ºª©®™\u00a0\u00d7\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026"


def as_utf8(data: bytes, path: str, encoding: str | None) -> bytes:
    """Return a file's text as UTF-8 without a mark: the same bytes, if they already are."""
    encoding = encoding or next((e for mark, e in MARKS.items() if data.startswith(mark)), None)
    start = data[:SNIFFED_BYTES]
    if encoding is None and ZERO_ONE_IN * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    chunks = (data[at : at + CHUNK] for at in range(0, len(data), CHUNK))
    if codecs.lookup(encoding or "utf-8").name != "utf-8" or not is_utf8(chunks):
        data = _decoded(data, path, encoding).encode()
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    data = data.rstrip(b"\0\x1a")
    if not data or data.isspace():
        raise UnfinishedError(f"{path} is empty.")
    return data


def is_utf8(chunks: Iterable[bytes]) -> bool:
    """Check text a piece at a time, which keeps no copy of it."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for chunk in chunks:
            if not chunk.isascii() or decoder.getstate()[0]:
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _decoded(data: bytes, path: str, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        place = error.start
    if encoding is None:
        if b"\0" in data[:CHUNK].rstrip(b"\0"):
            raise InputError(f"{path} is not text, nor any other format that is read.")
        start = max(0, place - SNIFFED_BYTES)
        if guess := _guess(data[start : start + CHUNK], data[:CHUNK]):
            with suppress(UnicodeDecodeError, LookupError):
                text = data.decode(guess)
                warn(
                    f"{path} is not UTF-8, and was read as {guess}. If it is not that, pass "
                    "encoding=."
                )
                return text
    raise InputError(
        f"{path} is not {encoding or 'UTF-8'} text at byte {place:,}. Mend that byte, or pass the "
        "file's encoding=."
    )


def _guess(faulty: bytes, start: bytes) -> str | None:
    """Name the code page, from the bytes around the first that is not UTF-8."""
    both = start + faulty
    # UTF-8 with a stray byte would turn to nonsense in a code page.
    strays = both.decode("utf-8", "replace")
    damaged = strays.count("\ufffd")
    if len(re.findall(r"[^\0-\x7f]", strays)) - damaged > damaged:
        return None
    sample = faulty.partition(b"\n")[2] if faulty.partition(b"\n")[0].isascii() else faulty
    if _is_western(sample.decode(WESTERN, "replace")):
        return WESTERN
    try:
        detected: str = require("chardetng_py", "text").detect(
            sample.rpartition(b"\n")[0] or sample
        )
    except MissingExtraError:
        return WESTERN
    # The detector uses the web's names, which stand for Windows' supersets.
    name = codecs.lookup(detected.replace("windows-874", "cp874")).name
    return {"shift_jis": "cp932", "euc_kr": "cp949", "gbk": "gb18030"}.get(name, name)


def _is_western(text: str) -> bool:
    letters = {letter.lower() for letter in set(text) - set(SIGNS) if not letter.isascii()}
    is_one_language = any(letters <= set(alphabet) for alphabet in ALPHABETS)
    return is_one_language and not re.search(r"[^\0-\x7f]{3}|[£³][a-z]|[a-z]£", text)
