"""Bytes to text, however Windows or a spreadsheet saved them."""

import codecs
import re

from pipeline.errors import StudyError
from pipeline.tables.messages import setting

# UTF-32 LE begins as UTF-16 LE does, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_SAMPLE_BYTES = 2**16


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text, with no byte-order mark and with `\\n` ending each line."""
    encoding = _marked(data) or encoding or detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise StudyError(
            f"{name}, line {line}: this is not {encoding} text. Save the file as UTF-8; for a "
            f"table you can name its encoding instead, as in {setting('encoding', 'cp1252')}."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text and re.search(r"[\x01-\x08\x0e-\x19]", text):
        raise StudyError(f"{name} is not a text file. Save it as UTF-8 text.")
    text = text.replace("\x00", "")  # Fixed-width exports pad with these.
    return text.replace("\r\n", "\n").replace("\r", "\n")


def detect_encoding(data: bytes) -> str:
    """The Unicode encoding that the bytes are in, or else the likeliest Windows code page."""
    if marked := _marked(data):
        return marked
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("utf-8", "replace")
        broken = text.count("\N{REPLACEMENT CHARACTER}")
        whole = len(text) - len(text.encode("ascii", "ignore")) - broken
        # UTF-8 with a stray byte is refused by its line; a code page would garble all the rest.
        if whole <= broken:
            return _code_page(data)
    return "utf-8"


def _marked(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def _code_page(data: bytes) -> str:
    # A table has too few words for statistics to tell the Latin code pages apart, and Western
    # languages don't put three accented letters in a row.
    if not re.search(rb"[\xc0-\xff]{3}|[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(lines)
    if len(sample) > _SAMPLE_BYTES:
        sample = sample[:_SAMPLE_BYTES].rpartition(b"\n")[0]
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
