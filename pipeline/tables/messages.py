"""The pieces that errors and notices about a table are made of."""

import shlex
from collections.abc import Iterable

from pipeline.text import revealed

_LONGEST_QUOTE = 60


def quoted(text: str) -> str:
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - 1] + "…"
    return f'"{revealed(text)}"'


def listed(items: Iterable[object], most: int = 5) -> str:
    """`a, b and c`, cut short after `most`."""
    texts = [str(item) for item in items]
    if len(texts) > most:
        texts = [*texts[:most], f"{len(texts) - most:,} more"]
    return " and ".join([", ".join(texts[:-1]), texts[-1]] if len(texts) > 1 else texts)


def setting(key: str, value: str) -> str:
    """A setting as a study file spells it, then as the command line does."""
    return f"{key} = {quoted(value)} (--{key.replace('_', '-')} {shell_word(value)})"


def switch(key: str) -> str:
    """The same for a setting that is turned on."""
    return f"{key} = true (--{key.replace('_', '-')})"


def list_setting(key: str, values: list[str]) -> str:
    """The same for a setting that takes several values."""
    flags = " ".join(f"--{key} {shell_word(value)}" for value in values)
    return f"{key} = [{', '.join(map(quoted, values))}] ({flags})"


def pair_setting(key: str, name: str, value: str) -> str:
    """The same for one entry of `columns` or `where`."""
    flag = "--column" if key == "columns" else f"--{key}"
    bare = name if name.isascii() and name.isidentifier() else quoted(name)
    return f"{key} = {{ {bare} = {quoted(value)} }} ({flag} {shell_word(f'{name}={value}')})"


def shell_word(text: str) -> str:
    return shlex.quote(revealed(text[: 2 * _LONGEST_QUOTE]))
