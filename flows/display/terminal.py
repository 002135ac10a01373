"""Writing to a terminal, where users' text must stay text."""

import sys

from pipeline.text import printable


def plain(text: str) -> str:
    """Text that is safe to print. It may be several lines."""
    return printable(text, keep="\t\n")


def say(notice: str) -> None:
    """Write a notice to standard error."""
    print(plain(notice), file=sys.stderr, flush=True)


def show(result: str) -> None:
    """Write a result to standard output."""
    print(plain(result), flush=True)
