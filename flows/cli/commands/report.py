"""`sbc report`: a store as one page that a manager can read."""

from flows.cli.page_flags import PageFlags, page_arguments
from flows.display.terminal import say, show


def report(
    store: str,
    /,
    *,
    out: str,
    flags: PageFlags = PageFlags(),  # noqa: B008
) -> None:
    """Write a self-contained HTML report: what meets the target, and at what cost.

    The target is the study's, unless flags such as --service-level give another.

    Parameters
    ----------
    store
        The folder or s3:// URL that `sbc run` wrote.
    out
        The .html file to write or replace.
    """
    from pipeline.report import write_report

    show(write_report(store, out, **page_arguments(flags)))
    say(f"Wrote {out}")
