"""`sbc explore`: a store as one page with a control for each dimension."""

import math

from flows.display.terminal import say
from pipeline.errors import StudyError


def explore(
    store: str,
    /,
    *,
    out: str,
    service_level: str | None = None,
    mean_wait: str | None = None,
    abandonment: str | None = None,
    blocking: str | None = None,
    method: str | None = None,
    select: list[str] | None = None,
    check_for: str = "1min",
) -> None:
    """Write one HTML file in which to move through a store's scenarios, with no server or network.

    The target is the study's, unless flags such as --service-level give another.

    Parameters
    ----------
    store
        The folder or s3:// URL that `sbc run` wrote.
    out
        The .html file to write or replace. It stays under 10 MB: a larger store is thinned.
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
        The method whose figures are shown; by default the best, solved here if the store lacks it.
    select
        DIM=LABEL, DIM=A,B or DIM=FROM..TO keeps those labels alone. Repeat it for more.
    check_for
        About how long to spend on solving what the store lacks. The rest is marked as unchecked.
    """
    from flows.cli.flag_values import stated_limits
    from pipeline.explorer import write_explorer
    from sbc_engine.internal import to_seconds

    seconds = to_seconds(check_for, "--check-for")
    if math.isnan(seconds) or seconds < 0:
        raise StudyError(f'--check-for: "{check_for}" is no length of time. Give one such as 5min.')
    scope, *cautions = write_explorer(
        store,
        out,
        **stated_limits(service_level, mean_wait, abandonment, blocking),
        method=method,
        select=select or [],
        seconds=seconds,
    )
    for caution in cautions:
        say(f"Note: {caution}")
    say(f"Wrote {out}: {scope}")
