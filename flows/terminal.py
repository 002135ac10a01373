"""Writing to a terminal, where users' text must stay text."""

import re
import sys

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def plain(text: str) -> str:
    """Spell out the characters that a terminal would obey rather than show."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def say(notice: str) -> None:
    """Write a notice to standard error."""
    print(plain(notice), file=sys.stderr, flush=True)


def show(result: str) -> None:
    """Write a result to standard output."""
    print(plain(result), flush=True)
