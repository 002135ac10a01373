"""Values as the text of a cell."""

import re

import numpy as np
import pandas as pd

_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")
# A spreadsheet that splits lines at semicolons starts a new cell there, even inside quotes.
_FORMULA_AFTER_SEMICOLON = re.compile(r';(?=[\s"]*[=+\-@])')


def printable(text: str) -> str:
    """Spell out control characters, which XML forbids and terminals obey."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def inert(text: str) -> str:
    """For CSV: an apostrophe before what a spreadsheet would run as a formula."""
    text = _FORMULA_AFTER_SEMICOLON.sub(";'", printable(text))
    return f"'{text}" if _FORMULA.match(text) else text


def time_texts(times: pd.Index | pd.Series) -> list[str]:
    """ISO 8601, with the offset if there is a zone; durations as a clock that may pass 24:00."""
    index = pd.Index(times)
    ticks = index.as_unit("ms").asi8
    fine = bool((ticks % 1000).any())
    if index.dtype.kind == "M":
        precision = "milliseconds" if fine else "seconds"
        return [moment.isoformat(" ", precision) for moment in index.to_pydatetime()]
    cut = 0 if fine else 4 if np.any(ticks % 60_000) else 7
    texts = (f"{t // 3_600_000:02}:{t // 60_000 % 60:02}:{t % 60_000 / 1000:06.3f}" for t in ticks)
    return [text[: len(text) - cut] for text in texts]
