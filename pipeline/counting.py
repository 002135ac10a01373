"""A count with its noun. It imports nothing, because `sbc --help` loads it."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
