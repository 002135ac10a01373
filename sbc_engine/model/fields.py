"""The registry of a scenario's fields.

It feeds the checks, what methods must refuse, the keys of a study and its sweep, the flags, the
report's wording and the manual's tables.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass
from functools import partial
from typing import Any

import numpy as np

from sbc_engine.model.durations import to_length, to_start

MOST_SERVERS = 1_000_000
MOST_CUSTOMERS = 1_000_000_000
LARGEST_ROOM = 1_000_000
HIGHEST_CV = 10
STEADY = "steady"
LONGEST_THRESHOLD = 366 * 86400


@dataclass(frozen=True, kw_only=True)
class Field:
    """A field holds numbers, unless it has `choices`, `parts` or its own way to `read` a value."""

    name: str
    long_name: str  # In a store's attributes.
    meaning: str  # For the manual and the flag's help.
    # As a user would write it. MISSING where a value must be given.
    default: Any = dataclasses.field(default_factory=lambda: MISSING)
    swept: bool = False  # Whether it is a sweep key too.

    units: str | None = None  # "s" makes it a duration; "1" is a plain ratio.
    rule: str = ""  # The remedy for a number that `allows` refuses.
    allows: Callable[[Any], Any] = np.isfinite
    by_interval: bool = False  # Whether it may have one value an interval.
    whole: bool = False
    none_means: float | None = None  # The number that None stands for.
    # What may stand in place of the numbers, each with its sentence.
    words: Mapping[str, str] = dataclasses.field(default_factory=dict)

    choices: Mapping[str, str] = dataclasses.field(default_factory=dict)  # Each with its sentence.
    read: Callable[[Any], Any] | None = None
    parts: Mapping[str, "Field"] = dataclasses.field(
        default_factory=dict
    )  # Of each of its classes.

    # The report's line on the field: a heading, and a sentence with a place for the value. At the
    # default the line is `when_default`, or is left out if that is empty.
    heading: str = ""
    sentence: str = "{}"
    when_default: str = ""
    plain_name: str = ""  # As a planner would say it, where `long_name` won't do.
    shortcoming: str = "doesn't model this"  # What to say of a method that must refuse it.

    @property
    def numeric(self) -> bool:
        return not (self.choices or self.read or self.parts)

    @property
    def duration(self) -> bool:
        return self.units == "s"

    @property
    def required(self) -> bool:
        return self.default is MISSING


def _count_up_to(most: int, count: Any) -> Any:
    return (count >= 0) & (count <= most) & (count == np.rint(count))


_HANDS_BACK = "A server who leaves hands the customer back to the head of the queue"

_ROWS = (
    Field(
        name="interval",
        long_name="interval",
        meaning="the length of each input interval, such as 15min",
        units="s",
        read=partial(to_length, place="interval"),
    ),
    Field(
        name="arrivals",
        long_name="arrivals",
        meaning="the expected count in each interval",
        units="customers",
        rule=f"Give an expected count from 0 to {MOST_CUSTOMERS:,}",
        allows=lambda count: (count >= 0) & (count <= MOST_CUSTOMERS),
        by_interval=True,
    ),
    Field(
        name="servers",
        long_name="servers",
        meaning="the whole number on duty; only staffing can do without",
        default=None,
        units="servers",
        rule=f"Give a whole number from 0 to {MOST_SERVERS:,}",
        allows=partial(_count_up_to, MOST_SERVERS),
        by_interval=True,
        whole=True,
    ),
    Field(
        name="service_time",
        long_name="service time",
        meaning="the mean service time, such as 185s or 4min",
        swept=True,
        units="s",
        rule='Give a positive duration, such as "4min"',
        allows=lambda seconds: (seconds > 0) & (seconds < np.inf),
        by_interval=True,
    ),
    Field(
        name="service_cv",
        long_name="service time cv",
        meaning="the service time's standard deviation over its mean; 1 is exponential",
        default=1.0,
        swept=True,
        units="1",
        rule=f"Give the standard deviation over the mean, from 0 to {HIGHEST_CV}",
        allows=lambda cv: (cv >= 0) & (cv <= HIGHEST_CV),
        plain_name="variation of service time",
        shortcoming="needs exponential service times",
    ),
    Field(
        name="service_distribution",
        long_name="service time distribution",
        meaning="the shape of the service time; gamma is exponential at a cv of 1, and fixed at 0",
        default="gamma",
        choices={
            "gamma": "Service times follow a gamma distribution",
            "lognormal": "Service times follow a lognormal distribution",
        },
        heading="Shape of service times",
        shortcoming="needs exponential service times",
    ),
    Field(
        name="patience",
        long_name="patience",
        meaning="the mean of the exponential time that a waiting customer stays; none is for ever",
        default=None,
        swept=True,
        units="s",
        rule='Give a positive duration, such as "2min", or leave it out if nobody gives up',
        allows=lambda seconds: seconds > 0,
        none_means=np.inf,
        heading="Patience",
        sentence="Customers give up after {} on average",
        when_default="Customers never give up",
    ),
    Field(
        name="answer_within",
        long_name="answer within",
        meaning="the service level's threshold",
        default="20s",
        swept=True,
        units="s",
        rule='Give a duration from 0 to a year, such as "20s"',
        allows=lambda seconds: (seconds >= 0) & (seconds <= LONGEST_THRESHOLD),
        plain_name="time to answer",
    ),
    Field(
        name="end_of_shift",
        long_name="end of shift",
        meaning="whether servers who leave hand their customers back (preemptive) or finish with "
        "them (exhaustive)",
        default="preemptive",
        swept=True,
        choices={
            "preemptive": _HANDS_BACK,
            "exhaustive": "A server who leaves first finishes with the customer in hand",
        },
        heading="End of a shift",
        when_default=_HANDS_BACK,
    ),
    Field(
        name="when_closed",
        long_name="when closed",
        meaning="in an interval with neither arrivals nor servers, whether the last staff stay to "
        "finish the queue, or it must wait",
        default="finish",
        choices={
            "finish": "The last staff stay on to clear the queue",
            "wait": "The queue waits for the next opening",
        },
        heading="After closing",
    ),
    Field(
        name="initial_in_system",
        long_name="customers at the start",
        meaning="the customers present at the start, waiting or in service; or steady, as if the "
        "first interval had always lasted",
        default=0,
        swept=True,
        units="customers",
        rule=f'Give a whole number from 0 to {MOST_CUSTOMERS:,}, or "{STEADY}" for all scenarios',
        allows=partial(_count_up_to, MOST_CUSTOMERS),
        whole=True,
        words={STEADY: "As if the first interval had always lasted"},
        heading="At the start",
        sentence="{} present",
        shortcoming="carries no queue",
    ),
    Field(
        name="initial_waiting",
        long_name="customers waiting at the start",
        meaning="the customers waiting at the start, when every server is busy",
        default=None,
        swept=True,
        units="customers",
        rule=f"Give a whole number from 0 to {MOST_CUSTOMERS:,}",
        allows=partial(_count_up_to, MOST_CUSTOMERS),
        whole=True,
        heading="At the start",
        sentence="Every server busy, and {} waiting",
        shortcoming="carries no queue",
    ),
    Field(
        name="start",
        long_name="start",
        meaning="when the first interval begins: a time of day such as 8:30, or a date and time",
        default=0,
        read=to_start,
    ),
    Field(
        name="availability",
        long_name="availability",
        meaning="the share of servers' time on duty that is open to customers",
        default=1.0,
        swept=True,
        units="1",
        rule="Give a share from 0.001 to 1, such as 0.85; where nobody works, give 0 servers",
        allows=lambda share: (share >= 1e-3) & (share <= 1),
        by_interval=True,
        heading="Availability",
        sentence="{} of the time on duty is open to customers",
    ),
    Field(
        name="concurrency",
        long_name="concurrency",
        meaning="the customers whom one server handles at once; the service time is as measured "
        "at that concurrency",
        default=1.0,
        swept=True,
        units="customers a server",
        rule="Give a number from 1 to 100, such as 2.5",
        allows=lambda count: (count >= 1) & (count <= 100),
        by_interval=True,
        heading="Concurrency",
        sentence="A server handles {} customers at once",
    ),
    Field(
        name="waiting_room",
        long_name="waiting room",
        meaning="the most who can wait; 0 is a loss system, and none is no limit",
        default=None,
        swept=True,
        units="customers",
        rule=f"Give a whole number from 0 to {LARGEST_ROOM:,}, or leave it out for no limit",
        allows=lambda count: _count_up_to(LARGEST_ROOM, count) | (count == np.inf),
        none_means=np.inf,
        heading="Waiting room",
        sentence="At most {} can wait; any more are turned away",
    ),
    Field(
        name="redial",
        long_name="redial chance",
        meaning="the chance that someone who gave up or was turned away tries again, each time",
        default=0.0,
        swept=True,
        units="1",
        rule="Give a chance from 0 to 1, such as 0.4",
        allows=lambda chance: (chance >= 0) & (chance <= 1),
        heading="Redials",
        sentence="Those who give up or are turned away try again with a chance of {}",
    ),
    Field(
        name="redial_after",
        long_name="redial after",
        meaning="the mean of the exponential time until they try again; redial needs it",
        default=None,
        swept=True,
        units="s",
        rule='Give a positive duration, such as "5min"',
        allows=lambda seconds: (seconds > 0) & (seconds < np.inf),
        heading="Time to redial",
        sentence="{} on average",
        plain_name="time to redial",
    ),
    Field(
        name="abandons",
        long_name="abandons",
        meaning="how those who give up count in the service level; early is within its threshold",
        default="missed",
        swept=True,
        choices={
            "missed": "Those who give up miss the service level",
            "ignored": "Those who give up are left out of the service level",
            "ignored_if_early": "Those who give up within the threshold are left out of the "
            "service level",
            "met_if_early": "Those who give up within the threshold count as answered in time",
        },
        heading="Giving up",
    ),
)

FIELDS = {field.name: field for field in _ROWS}

_SHARE = Field(
    name="share",
    long_name="share",
    meaning="the class's share of the arrivals",
    units="1",
    rule="Give a share from 0 to 1",
    allows=lambda share: (share >= 0) & (share <= 1),
    by_interval=True,
)
FIELDS["classes"] = Field(
    name="classes",
    long_name="classes",
    meaning="the classes of customers by name, the most urgent first",
    default=None,
    parts={"share": _SHARE}
    | {name: FIELDS[name] for name in ("service_time", "patience", "answer_within")},
    heading="Classes",
)
