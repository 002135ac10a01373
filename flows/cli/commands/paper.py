"""`sbc paper`: the tables of Stolletz (2008) beside ours."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from flows.display.terminal import say, show

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {
    1: "SBC's utilization under constant load, by period length",
    2: "Customers in the system and in the queue under constant load",
    4: "Utilization and customers in the system, examples of Table 3",
    5: "Queue length, examples of Table 3",
    6: "Utilization and customers in the system, other sizes and service times",
    7: "Queue length, other sizes and service times",
    9: "Utilization and customers in the system, configurations of Table 8",
    10: "Queue length, configurations of Table 8",
}
_CLOSE_WITHIN = 1.0  # A cell that is further from the published one gets a star.


def paper(
    *,
    against: Literal["exact", "simulation"] = "exact",
    figures: Path | None = None,
    format: Literal["table", "csv", "json"] = "table",
) -> None:
    """Recompute the tables of Stolletz (2008) and print them beside the published figures.

    Parameters
    ----------
    against
        What the methods are compared with; the simulation has the paper's 4,000 replications.
    figures
        A folder to draw Figures 1-6 into, as figure-1.png to figure-6.png.
    format
        CSV and JSON have a row for each cell, in the paper's units.
    """
    from flows.cli.printing import print_frame
    from sbc_engine.paper import recompute

    if figures is not None:
        from pipeline.results.plots.paper_figures import write_figures

        write_figures(figures, against)
        say(f"Drew Figures 1-6 in {figures}")
    cells = recompute(against)
    if format == "table":
        show("\n".join(_lines(cells, against)))
    else:
        print_frame(cells, format)


def _lines(cells: "pd.DataFrame", against: str) -> Iterator[str]:
    cells = cells.assign(
        far=(cells["absolute"] - cells["published_absolute"]).abs() > _CLOSE_WITHIN
    )
    yield "Mean deviations: relative, and in brackets absolute (points of utilization, customers)."
    yield f"The paper's are against its simulation, and ours against the method {against}."
    for number, table in cells.groupby("table"):
        yield f"\nTable {number}. {_TITLES[int(str(number))]}\n"
        yield from _table_lines(table)
    yield f"\n* Our absolute deviation is more than {_CLOSE_WITHIN} from the published one:"
    for rule, far in cells.groupby("end_of_shift", sort=False)["far"]:
        yield f"  {far.sum()} of {len(far)} {rule} cells"
    yield "The paper doesn't say which servers leave under its exhaustive rule; ours go at random."


def _table_lines(table: "pd.DataFrame") -> Iterator[str]:
    rows: dict[str, dict[tuple[str, str], Any]] = {}
    for cell in table.itertuples():
        heading = f"l={cell.period}s" if cell.table == 1 else cell.method
        rows.setdefault(_case(cell), {})[cell.measure, heading] = cell
    columns = list(next(iter(rows.values())))
    grid = [["", "", *(f"{column[line]} " for column in columns)] for line in (0, 1)]
    for case, row in rows.items():
        papers, ours = [case, "paper"], ["", "ours"]
        for cell in map(row.get, columns):
            if cell is None:  # SIPP has no answer under overload.
                papers.append("- ")
                ours.append("- ")
                continue
            papers.append(f"{cell.published_relative:.1f}% ({cell.published_absolute:.1f}) ")
            ours.append(f"{cell.relative:.1f}% ({cell.absolute:.1f}){'*' if cell.far else ' '}")
        grid += [papers, ours]
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    for line in grid:
        texts = (
            text.ljust(width) if place < 2 else text.rjust(width)
            for place, (text, width) in enumerate(zip(line, widths, strict=True))
        )
        yield " ".join(texts).rstrip()


def _case(cell: Any) -> str:
    if cell.table in (6, 7):
        return f"{cell.case} c={cell.servers} {cell.service_time}s"
    return f"{cell.end_of_shift} {cell.case}" if cell.table in (9, 10) else cell.case
