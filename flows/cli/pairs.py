"""The value of a flag that holds several settings, as in "from=10:00 to=14:00 servers=3"."""

import re

from pipeline.errors import StudyError

# A value runs up to the next key, since dates and lists hold spaces and commas.
_KEY = re.compile(r"(?:^|[\s,;:]+)([A-Za-z][\w-]*)\s*=")
_AS_IN_PYTHON = {"start": "from", "end": "to"}


def read_pairs(text: str, place: str, example: str) -> tuple[str, dict[str, str]]:
    """What stands before the first key, and the value of each key."""
    before, *parts = _KEY.split(text.strip())
    pairs: dict[str, str] = {}
    for written, value in zip(parts[::2], parts[1::2], strict=True):
        key = written.lower().replace("-", "_")
        key, value = _AS_IN_PYTHON.get(key, key), value.strip("\"',; ")
        if key in pairs:
            raise StudyError(f"{place}: {key} is given twice. Repeat the flag for a second one.")
        if not value:
            raise StudyError(f"{place}: {key} has no value. Write one, as in {example}.")
        pairs[key] = value
    return before, pairs
