"""What `sbc report` and `sbc explore` have in common."""

from dataclasses import dataclass
from typing import Any

from cyclopts import Parameter


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class PageFlags:
    """
    Parameters
    ----------
    service_level
        The least service level over the whole horizon, such as 0.8 or 80%. For classes, as in
        urgent=95%,routine=80%.
    mean_wait
        The longest mean wait, such as 30s.
    abandonment
        The greatest share of customers who may give up, such as 0.05 or 5%.
    blocking
        The greatest share of attempts that may find no room.
    method
        The method whose figures decide; by default the best, solved here if the store lacks it.
    select
        DIM=LABEL, DIM=A,B or DIM=FROM..TO keeps those labels alone. Repeat it for more.
    """

    service_level: str | None = None
    mean_wait: str | None = None
    abandonment: str | None = None
    blocking: str | None = None
    method: str | None = None
    select: list[str] | None = None


def page_arguments(flags: PageFlags) -> dict[str, Any]:
    """For `write_report` and `write_explorer`."""
    from flows.cli.flag_values import service_levels, share  # It loads the engine.

    arguments: dict[str, Any] = {"method": flags.method, "select": flags.select or []}
    arguments["mean_wait"] = flags.mean_wait
    if flags.service_level is not None:
        arguments |= service_levels(flags.service_level)
    for name, text in (("abandonment", flags.abandonment), ("blocking", flags.blocking)):
        arguments[name] = None if text is None else share(text, f"--{name}")
    return arguments
