"""Converting a text file's bytes to UTF-8."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress

from ecp_polars.errors import InputError, MissingExtraError, UnfinishedError, require, warn

SNIFFED_BYTES = 400  # a few lines, which suffice to detect UTF-16 without a byte order mark
UTF16_ZERO_SHARE = 0.25  # half the bytes of Latin UTF-16 are zero, and none of other encodings
CHUNK = 2**20  # the bytes that are validated at a time, and that a code page is guessed from
BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
WESTERN = "cp1252"
# Text whose accented letters all belong to one of these Western languages is read as cp1252.
# The detector is not asked, because it mistakes a few Western names for another code page.
ALPHABETS = ["äöüßé", "àâçéèêëîïôùûœ", "áéíóúñü¿¡", "àáâãçéêíóôõú", "åäöæøé", "àèéìòù"]
SYMBOLS = "°µ²³€£‰±§ºª©®™\u00a0\u00d7\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026"


def as_utf8(data: bytes, path: str, encoding: str | None) -> bytes:
    """Return text as UTF-8 without a byte order mark. Text that is so already is not copied."""
    encoding = encoding or next((e for bom, e in BOMS.items() if data.startswith(bom)), None)
    start = data[:SNIFFED_BYTES]
    if encoding is None and start.count(0) > UTF16_ZERO_SHARE * len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    chunks = (data[at : at + CHUNK] for at in range(0, len(data), CHUNK))
    if codecs.lookup(encoding or "utf-8").name != "utf-8" or not is_utf8(chunks):
        data = _decode(data, path, encoding).encode()
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    data = data.rstrip(b"\0\x1a")  # padding, and the end-of-file character of DOS
    if not data or data.isspace():
        raise UnfinishedError(f"{path} is empty.")
    return data


def is_utf8(chunks: Iterable[bytes]) -> bool:
    """Validate text one chunk at a time, so that no copy of the whole is made."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for chunk in chunks:
            if not chunk.isascii() or decoder.getstate()[0]:
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _decode(data: bytes, path: str, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        offset = error.start
    if encoding is None:
        if b"\0" in data[:CHUNK].rstrip(b"\0"):
            raise InputError(f"{path} is not text, nor any other format that is read.")
        start = max(0, offset - SNIFFED_BYTES)
        if guess := _guess_code_page(data[start : start + CHUNK], data[:CHUNK]):
            with suppress(UnicodeDecodeError, LookupError):
                text, remedy = data.decode(guess), "If it is not that, pass encoding=."
                warn(f"{path} is not UTF-8, and was read as {guess}. {remedy}")
                return text
    raise InputError(
        f"{path} is not {encoding or 'UTF-8'} text at byte {offset:,}. Mend that byte, or pass the "
        "file's encoding=."
    )


def _guess_code_page(around_error: bytes, file_start: bytes) -> str | None:
    """Guess the code page from the bytes around the first one that is not valid UTF-8."""
    # If most non-ASCII characters are valid, this is damaged UTF-8, which a code page would garble.
    text = (file_start + around_error).decode("utf-8", "replace")
    invalid = text.count("\ufffd")
    if len(re.findall(r"[^\0-\x7f]", text)) - invalid > invalid:
        return None
    first_line, _, later_lines = around_error.partition(b"\n")
    sample = later_lines if first_line.isascii() else around_error
    if _is_western(sample.decode(WESTERN, "replace")):
        return WESTERN
    try:
        detected = require("chardetng_py", "text").detect(sample.rpartition(b"\n")[0] or sample)
    except MissingExtraError:
        return WESTERN
    # The detector uses the web's names for encodings, which stand for Windows' supersets of them.
    name = codecs.lookup(detected.replace("windows-874", "cp874")).name
    return {"shift_jis": "cp932", "euc_kr": "cp949", "gbk": "gb18030"}.get(name, name)


def _is_western(text: str) -> bool:
    letters = {letter.lower() for letter in set(text) - set(SYMBOLS) if not letter.isascii()}
    is_one_language = any(letters <= set(alphabet) for alphabet in ALPHABETS)
    # Other scripts give runs of non-ASCII bytes, and cp1250 has the letters Ł and ł at £ and ³.
    return is_one_language and not re.search(r"[^\0-\x7f]{3}|[£³][a-z]|[a-z]£", text)
