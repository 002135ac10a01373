"""`sbc report`: a store as one page that a manager can read."""

from flows.display.terminal import say, show


def report(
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
) -> None:
    """Write a self-contained HTML report: what meets the target, and at what cost.

    The target is the study's, unless flags such as --service-level give another.

    Parameters
    ----------
    store
        The folder or s3:// URL that `sbc run` wrote.
    out
        The .html file to write or replace.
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
        DIM=LABEL, DIM=A,B or DIM=FROM..TO reports on those labels alone. Repeat it for more.
    """
    from flows.cli.flag_values import stated_limits
    from pipeline.report import write_report

    answer = write_report(
        store,
        out,
        **stated_limits(service_level, mean_wait, abandonment, blocking),
        method=method,
        select=select or [],
    )
    show(answer)
    say(f"Wrote {out}")
