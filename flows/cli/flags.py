"""The flags of the commands that answer for one table. `flag_values` reads their text."""

from dataclasses import dataclass
from typing import Annotated, Literal

from cyclopts import Group, Parameter

SCENARIO = Group("Scenario (these override the table)", sort_key=1)
WHAT_IF = Group("What if", sort_key=2)
SOLVING = Group("Solving", sort_key=3)
OUTPUT = Group("Output", sort_key=4)
_TABLE = Group("Reading the table", sort_key=5)

TablePath = Annotated[
    str | None,
    Parameter(help="A text file, workbook or Parquet file or URL: intervals, a grid or a log."),
]
Format = Annotated[
    Literal["table", "csv", "json"],
    Parameter(group=OUTPUT, help="CSV and JSON give shares from 0 to 1 and durations in seconds."),
]
Signed = Annotated[str | None, Parameter(allow_leading_hyphen=True)]


@Parameter(name="*", group=SCENARIO)
@dataclass(frozen=True)
class StaffingFlags:
    """The servers of `sbc solve`: their numbers, a rule that finds them, or a roster.

    Parameters
    ----------
    servers
        Servers on duty: one number, or one an interval with commas between.
    erlang_c
        Staff each interval for this service level by Erlang C, such as 0.8.
    occupancy
        Staff each interval so that servers are busy for at most this share, such as 0.85.
    roster
        A table of shifts with the column people, such as `sbc staff --shifts-out` writes.
    roster_sheet
        The sheet that holds the roster, by name or position.
    """

    servers: str | None = None
    erlang_c: str | None = None
    occupancy: str | None = None
    roster: str | None = None
    roster_sheet: str | None = None


@Parameter(name="*", group=WHAT_IF)
@dataclass(frozen=True)
class ChangeFlags:
    """Changes to the forecast.

    Parameters
    ----------
    arrival_scale
        A factor on all arrivals, such as 1.1 or +10%.
    service_time_scale
        A factor on all service times.
    change
        A change in a window, such as "from=10:00 to=14:00 on=Tue arrival_scale=1.2". Its other
        keys are extra_arrivals, service_time_scale, extra_servers and servers. Repeat it for more.
    """

    arrival_scale: Signed = None
    service_time_scale: Signed = None
    change: list[str] | None = None


@Parameter(name="*", group=_TABLE)
@dataclass(frozen=True)
class TableFlags:
    """How to read the table.

    Parameters
    ----------
    column
        FIELD=HEADER where a header isn't recognised; also a position, "A + B", "A - B", "A / B" or
        "A in min". Fields: time, date, arrivals, servers, service_time, availability,
        concurrency, priority; in a log wait, outcome, agent; in a report service_level,
        answered_in_time, speed_of_answer, mean_wait, abandoned, abandonment, unqueued.
        For --shifts: name, start, end, length, breaks, break_length, cost, min, max and others.
    where
        HEADER=VALUE keeps the rows with that value. Repeat it for more values or columns.
    first
        The first date, or date and time, to use.
    last
        The last date, or date and time, to use.
    split
        "day" or a header: one scenario for each day or each value.
    carry_over
        With --split day, each day starts from what the day before leaves.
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
    pool
        The header that tells queues apart, to add them up into one. Repeat it for more.
    skip_bad_rows
        Leave out, with a notice, rows with the wrong number of cells or with no time.
    fractional
        Keep fractions of servers, as in 18.7 agents, and don't round them.
    queued_only
        Leave out of the arrivals those who hung up before they joined the queue.
    priority
        Classes, the most urgent first: headers of their arrivals, or values of a priority column,
        as in 2,1,0. To name or group them repeat it, as in vip=2 and other=0,1.
    """

    column: list[str] | None = None
    where: list[str] | None = None
    first: str | None = None
    last: str | None = None
    split: str | None = None
    carry_over: bool | None = None
    sheet: str | None = None
    zone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    abandoned: list[str] | None = None
    pool: list[str] | None = None
    skip_bad_rows: bool | None = None
    fractional: bool | None = None
    queued_only: bool | None = None
    priority: list[str] | None = None
