"""Choices are taken in any case, in study files, flags and a table's settings alike.

Every choice is spelled in lower case, so each way in lowers them before anything is checked or
stored. Names that are the user's own keep their case.
"""

from collections.abc import Mapping
from typing import Any

_CHOICES = {
    *("method", "methods", "measures", "sample", "scenarios", "validate"),
    *("against", "format", "date_order"),
}
_USERS_OWN = ("columns", "where", "plan", "what_if")  # Tables whose keys and values the user names


def lowered(key: str, value: Any) -> Any:
    """The value of a key or a flag, with the choices in it in lower case."""
    if isinstance(value, Mapping) and key not in _USERS_OWN:
        return {name: lowered(name, item) for name, item in value.items()}
    if isinstance(value, list):
        return [lowered(key, item) if isinstance(item, str) else item for item in value]
    if isinstance(value, str) and value != value.lower() and _is_choice(key):
        return value.lower()
    return value


def _is_choice(key: str) -> bool:
    if key in _CHOICES:
        return True
    from sbc_engine.internal import FIELDS  # Here, so that `sbc --help` loads no engine.

    return key in FIELDS and bool(FIELDS[key].choices)
