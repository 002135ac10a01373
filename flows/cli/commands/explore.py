"""`sbc explore`: a store as one page with a control for each dimension."""

import math

from flows.cli.page_flags import PageFlags, page_arguments
from flows.display.terminal import say
from pipeline.errors import StudyError


def explore(
    store: str,
    /,
    *,
    out: str,
    flags: PageFlags = PageFlags(),  # noqa: B008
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
    check_for
        About how long to spend on solving what the store lacks. The rest is marked as unchecked.
    """
    from pipeline.explorer import write_explorer
    from sbc_engine.internal import to_seconds

    seconds = to_seconds(check_for, "--check-for")
    if math.isnan(seconds) or seconds < 0:
        raise StudyError(f'--check-for: "{check_for}" is no length of time. Give one such as 5min.')
    arguments = page_arguments(flags)
    scope, *cautions = write_explorer(store, out, seconds=seconds, **arguments)
    for caution in cautions:
        say(f"Note: {caution}")
    say(f"Wrote {out}: {scope}")
