"""The pieces that messages about a user's values are made of."""

import difflib
from collections.abc import Collection, Iterable

from sbc_engine.errors import ScenarioError


def shown(value: object) -> str:
    """A user's value as it should stand in a message."""
    if isinstance(value, str):
        return f'"{value}"'
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def nearest(word: object, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The known word most like this one, whatever their case, if any is alike enough."""
    by_folded = {name.casefold(): name for name in known}
    found = difflib.get_close_matches(str(word).casefold(), by_folded, n=1, cutoff=likeness)
    return by_folded[found[0]] if found else None


def did_you_mean(word: object, known: Iterable[str]) -> str:
    """A sentence to append to a message, with its leading space; empty if nothing is near."""
    near = nearest(word, known)
    return "" if near is None else f" Did you mean {shown(near)}?"


def check_choice(place: str, value: object, choices: Collection[str]) -> str:
    """The choice that a value stands for, in whatever case it is written."""
    for choice in choices:
        if isinstance(value, str) and value.casefold() == choice.casefold():
            return choice
    raise ScenarioError(
        f"{place}: {shown(value)} is not known.{did_you_mean(value, choices)} "
        f"Choose from {', '.join(choices)}."
    )
