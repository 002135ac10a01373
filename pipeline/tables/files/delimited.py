"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from pipeline.errors import StudyError
from pipeline.tables import limits
from pipeline.tables.files.decoding import decode, detect_encoding
from pipeline.tables.files.text_rows import TextRows, collect
from pipeline.tables.messages import setting

# The first of these wins a tie. The comma is last because numbers contain commas too.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200


def read_delimited(data: bytes, name: str, separator: str | None, encoding: str | None) -> TextRows:
    limits.check_shape(name, max(data.count(b"\n"), data.count(b"\r")))
    detected = encoding or detect_encoding(data)
    text = decode(data, name, detected)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):  # Excel's own hint
        separator = separator or declared[1]
        text = text[declared.end() - 1 :]
    if separator is None:
        text, separator = _detect_separator(text)
    limits.check_shape(name, 1, text.count(separator))
    try:
        cells = collect(name, _records(text, name, separator, strict=True))
    except csv.Error:
        cells = collect(name, _records(text, name, separator, strict=False))
    cells.separator = separator
    if encoding is None and not detected.startswith("utf"):
        cells.notices.append(
            f"The file isn't Unicode and was read as {detected}. If names look wrong, set another "
            f"code page, as in {setting('encoding', 'cp1250')}."
        )
    return cells


def _records(text: str, name: str, separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each record with its line. Stray quotes pass unless they would swallow the lines below."""
    reader = csv.reader(
        io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for record in reader:
            if not strict and reader.line_num > line:
                raise csv.Error
            yield line, record
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise
        raise StudyError(
            f"{name}, row {line}: a cell doesn't end. Close its quotation mark (\"), or remove it."
        ) from None


def _detect_separator(text: str) -> tuple[str, str]:
    """The separator that cuts the most lines into equally many cells."""
    filled = (line.strip(" \n") for line in io.StringIO(text[: 2**20]) if line.strip())
    lines = list(islice(filled, _SAMPLE_LINES))
    agreeing = {separator: _agreeing_lines(lines, separator) for separator in _SEPARATORS}
    best = max(agreeing, key=agreeing.__getitem__)
    if agreeing[best] > len(lines) / 2:
        return text, best
    # Columns lined up with spaces. An empty cell would shift the rest, so every line must agree.
    for gap in (" {2,}", " +"):
        if lines and _agreeing_lines([re.sub(gap, "\t", ln) for ln in lines], "\t") == len(lines):
            return "\n".join(re.sub(gap, "\t", line.strip()) for line in text.split("\n")), "\t"
    return text, best if agreeing[best] else ","


def _agreeing_lines(lines: list[str], separator: str) -> int:
    widths = Counter(re.sub(r'"[^"]*"', "", line).count(separator) for line in lines)
    del widths[0]
    return max(widths.values(), default=0)
