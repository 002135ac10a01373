"""The flags of the commands that answer for one table. `table_scenario` reads them."""

from dataclasses import dataclass
from typing import Annotated, Literal

from cyclopts import Group, Parameter

SCENARIO = Group("Scenario (these override the table)", sort_key=1)
SOLVING = Group("Solving", sort_key=2)
OUTPUT = Group("Output", sort_key=3)
_TABLE = Group("Reading the table", sort_key=4)

TablePath = Annotated[
    str | None,
    Parameter(help="A CSV, TSV, XLSX or Parquet file or URL, with a row an interval or a call."),
]
Format = Annotated[
    Literal["table", "csv", "json"],
    Parameter(group=OUTPUT, help="CSV and JSON give shares from 0 to 1 and durations in seconds."),
]


@Parameter(name="*", group=_TABLE)
@dataclass(frozen=True)
class TableFlags:
    """How to read the table.

    Parameters
    ----------
    column
        FIELD=HEADER where a header isn't recognised; also a position, "A + B", "A / B" or
        "A in min". Fields: time, date, arrivals, servers, service_time, wait, outcome, agent.
    where
        HEADER=VALUE keeps the rows with that value. Repeat it for more values or columns.
    first
        The first date, or date and time, to use.
    last
        The last date, or date and time, to use.
    split
        "day" or a header: one scenario for each day or each value.
    sheet
        A workbook's sheet, by name or position.
    zone
        The time zone, such as Europe/Berlin.
    date_order
        The order of day, month and year, where the dates leave it open.
    decimal
        The decimal mark, "." or ",", where the numbers leave it open.
    separator
        The character between cells, or "tab".
    encoding
        The text encoding, such as cp1250.
    abandoned
        In a log of calls, an outcome that means the customer left unserved. Repeat it for more.
    """

    column: list[str] | None = None
    where: list[str] | None = None
    first: str | None = None
    last: str | None = None
    split: str | None = None
    sheet: str | None = None
    zone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    abandoned: list[str] | None = None


@Parameter(name="*", group=SCENARIO)
@dataclass(frozen=True)
class ScenarioFlags:
    """Every field of a scenario but its servers.

    Parameters
    ----------
    interval
        The length of an interval, such as 15min. Calls or shorter rows are added up to it.
    arrivals
        Expected arrivals, one number an interval with commas between, in place of a table.
    service_time
        The mean service time, such as 185s or 4min; or one an interval, with commas between.
    service_cv
        The service time's standard deviation over its mean. 1, the default, is exponential.
    service_distribution
        The shape of the service time; gamma by default.
    patience
        The mean time that a waiting customer stays. By default, or with "none", for ever.
    answer_within
        The service level's threshold; 20s by default.
    end_of_shift
        Whether leaving servers hand their customers back (the default) or finish with them.
    when_closed
        Whether the last staff clear the queue after closing (the default) or leave it waiting.
    initial_in_system
        Customers present at the start.
    start
        When the first interval begins: a time of day, or a date and time.
    """

    interval: str | None = None
    arrivals: str | None = None
    service_time: str | None = None
    service_cv: float | None = None
    service_distribution: Literal["gamma", "lognormal"] | None = None
    patience: str | None = None
    answer_within: str | None = None
    end_of_shift: Literal["preemptive", "exhaustive"] | None = None
    when_closed: Literal["finish", "wait"] | None = None
    initial_in_system: int | None = None
    start: str | None = None
