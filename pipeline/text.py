"""Small pieces of text that every stage needs. It stays light, because `sbc --help` loads it."""

import re

# Control codes, the marks that reverse the direction of text, and what XML forbids.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def rough_time(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


def long_time(seconds: float) -> str:
    """From a minute up, in its two largest units: "2 min 26 s", "1 h 17 min", "3 d 2 h"."""
    if seconds < 3599.5:
        return "{} min {} s".format(*divmod(round(seconds), 60))
    if seconds < 48 * 3600:
        return "{} h {} min".format(*divmod(round(seconds / 60), 60))
    return "{:,} d {} h".format(*divmod(round(seconds / 3600), 24))


def rough_size(size: float) -> str:
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= factor:
            return f"{size / factor:,.1f} {unit}"
    return f"{max(size / 1e3, 1):.0f} kB"


def printable(text: str, *, keep: str = "") -> str:
    """Spell out the characters that a terminal would obey or a file refuse, except `keep`."""
    return _CONTROL.sub(lambda match: match[0] if match[0] in keep else _spelled(match[0]), text)


def revealed(text: str) -> str:
    """For quoting a value in an error: what can't be seen, such as a no-break space, shows too."""
    return "".join(each if each.isprintable() else _spelled(each) for each in text)


def _spelled(character: str) -> str:
    return ascii(character)[1:-1]
