"""`sbc export`: a store as a tidy table."""

from flows.display.terminal import say


def export(
    store: str,
    /,
    *,
    out: str,
    overall: bool = False,
    select: list[str] | None = None,
    measures: list[str] | None = None,
    partial: bool = False,
) -> None:
    """Write a store's results as CSV, XLSX or Parquet, a row for each method, scenario and step.

    Shares run from 0 to 1, and durations are in seconds.

    Parameters
    ----------
    store
        The folder or s3:// URL that `sbc run` wrote.
    out
        The file to write or replace. Its suffix gives the format. XLSX gains a summary sheet.
    overall
        A row for each method and scenario, with figures for the whole horizon.
    select
        DIM=LABEL, DIM=A,B or DIM=FROM..TO keeps those labels, also of method and time. Repeat it
        for more.
    measures
        The measures wanted, with commas between; by default all.
    partial
        Write what an unfinished store holds so far.
    """
    from pipeline.results.export import rows
    from pipeline.results.export.summary import Summary
    from pipeline.results.export.writers import check_table_path
    from pipeline.results.narrowing import selected_results
    from pipeline.results.opening import opened
    from pipeline.text import counted

    check_table_path(out)
    names = ",".join(measures).replace(" ", "").split(",") if measures else []
    others = ["method"] if overall else ["method", "time"]
    results = selected_results(store, select or [], others, partial)

    def summary() -> Summary:
        from pipeline.report.workbook_summary import export_summary

        return export_summary(opened(store, partial, ""), results)

    count = rows.export(
        results,
        out,
        overall=overall,
        measures=names,
        notify=lambda text: say(f"Note: {text}"),
        summary=summary,
    )
    say(f"Wrote {counted(count, 'row')} to {out}")
