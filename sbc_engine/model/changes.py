"""What-ifs in a window of time: more or fewer arrivals, slower service, other servers."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.model.days import DaysGiven
from sbc_engine.model.durations import Start, as_number, format_duration
from sbc_engine.model.values import field_values
from sbc_engine.model.windows import Clock, Window, clock_of, read_window
from sbc_engine.wording import check_choice, shown

if TYPE_CHECKING:
    from sbc_engine.model.scenario import Scenario

Amount = float | xr.DataArray

# What a change can do, in the order in which it does it: what each allows, and the remedy.
_EFFECTS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "arrival_scale": (lambda x: x >= 0, "a factor of 0 or more, such as 1.1"),
    "extra_arrivals": (np.isfinite, "a number of arrivals, such as 300"),
    "service_time_scale": (lambda x: x > 0, "a factor above 0, such as 1.1"),
    "servers": (lambda x: (x >= 0) & (x == np.rint(x)), "a whole number of 0 or more"),
    "extra_servers": (lambda x: x == np.rint(x), "a whole number, such as 2 or -3"),
}
_KEYS = ("from", "to", "on", *_EFFECTS)


@dataclass(frozen=True, eq=False)
class Change:
    """A checked change. `place` is how messages name it."""

    window: Window
    effects: Mapping[str, Amount]
    place: str = "change"

    @property
    def moves_servers(self) -> bool:
        return "servers" in self.effects or "extra_servers" in self.effects


def changed(
    scenario: "Scenario",
    *,
    start: Start | None = None,
    end: Start | None = None,
    on: DaysGiven | None = None,
    arrival_scale: Amount | None = None,
    extra_arrivals: Amount | None = None,
    service_time_scale: Amount | None = None,
    extra_servers: Amount | None = None,
    servers: Amount | None = None,
) -> "Scenario":
    """This scenario with a change in a window of time. A DataArray of amounts makes a batch.

    Args:
        start: When the window opens on the wall clock, such as "10:00"; by default at midnight.
        end: When it closes, which may be past midnight. With dates, as in "2025-03-03 10:00",
            the window comes once. If either end is left out, closed intervals stay closed.
        on: The days on which it opens: a date, a weekday, or a list or range of them
            ("Mon-Fri"); by default every day. In a batch of days they are the labels along `day`.
        arrival_scale: A factor on the arrivals.
        extra_arrivals: A total for the window on each day, spread evenly.
        service_time_scale: A factor on the service time, and on each class's own.
        extra_servers: So many more on duty, or fewer, down to none.
        servers: So many on duty.

    Raises:
        ScenarioError: For a window outside the horizon, or a change of servers inside an interval.
    """
    given = {
        "from": start,
        "to": end,
        "on": on,
        "arrival_scale": arrival_scale,
        "extra_arrivals": extra_arrivals,
        "service_time_scale": service_time_scale,
        "extra_servers": extra_servers,
        "servers": servers,
    }
    return apply_changes(scenario, [read_change(given)])


def read_change(given: Mapping[str, Any], place: str = "change") -> Change:
    """From a study's or a flag's keys: those of the window, and the effects."""
    keys = {check_choice(place, key, _KEYS): value for key, value in given.items()}
    with _named(place):
        effects = {
            name: _amount(name, keys[name]) for name in _EFFECTS if keys.get(name) is not None
        }
        if not effects:
            raise ScenarioError(f"it changes nothing. Give one of {', '.join(_EFFECTS)}.")
        return Change(read_window(keys.get("from"), keys.get("to"), keys.get("on")), effects, place)


def apply_changes(
    scenario: "Scenario",
    changes: Iterable[Change],
    *,
    days: xr.Variable | None = None,
    zone: str | None = None,
    whole: bool = True,
) -> "Scenario":
    """The scenario after these changes, in order.

    Args:
        days: The labels of a split by day, where the scenario's fields don't carry them.
        zone: The zone of such a split, whose `start` has none.
        whole: False for some of a study's scenarios, which a window may well miss.
    """
    for change in changes:
        values = [*field_values(scenario).values(), *change.effects.values()]
        arrays = [value for value in values if isinstance(value, xr.DataArray)]
        coords = _batch_coords(arrays)
        intervals = max((array.sizes.get("time", 1) for array in arrays), default=1)
        labels = coords if days is None else {"day": days}
        clock = clock_of(scenario.start, scenario.interval, intervals, labels, zone)
        with _named(change.place):
            scenario = _applied(scenario, change, clock, coords, whole)
    return scenario


def _applied(
    scenario: "Scenario",
    change: Change,
    clock: Clock,
    coords: Mapping[Hashable, xr.Variable],
    whole: bool,
) -> "Scenario":
    window = change.window
    effects = {name: _variable(amount) for name, amount in change.effects.items()}
    inside = sum((share for share, _ in window.occurrences(clock)), xr.Variable((), 0.0)).round(8)
    if whole:
        window.check_within(clock)
    if (inside == 1).all():
        inside = xr.Variable((), 1.0)  # So that a single value stays one.
    is_open = _open_intervals(scenario) if window.is_open_ended else xr.Variable((), True)

    fields: dict[str, Any] = {}
    arrivals = _variable(scenario.arrivals)
    if "arrival_scale" in effects:
        fields["arrivals"] = arrivals = arrivals * _partly(effects["arrival_scale"], inside)
    if "extra_arrivals" in effects:
        arrivals = arrivals + effects["extra_arrivals"] * _spread(window, clock, is_open)
        if (arrivals < -1e-9).any():
            raise ScenarioError(
                "extra_arrivals takes away more than arrive in some intervals. Take fewer, or use "
                "arrival_scale."
            )
        fields["arrivals"] = arrivals.clip(min=0)
    if change.moves_servers:
        fields["servers"] = _servers(scenario, change, clock, inside, is_open)
    fields = {name: _labelled(value, coords) for name, value in fields.items()}
    if "service_time_scale" in effects:
        fields |= _slowed(scenario, _partly(effects["service_time_scale"], inside), coords)
    return dataclasses.replace(scenario, **fields)


def _partly(factor: xr.Variable, inside: xr.Variable) -> xr.Variable:
    """The factor on a whole interval, of which a share is inside the window."""
    return factor * inside + (1 - inside)


def _open_intervals(scenario: "Scenario") -> xr.Variable:
    """Those with arrivals or servers; all, in a scenario that has neither."""
    is_open = _variable(scenario.arrivals) > 0
    if not is_open.all() and scenario.servers is not None:
        is_open = is_open | (_variable(scenario.servers) > 0)
    if is_open.all() or "time" not in is_open.dims:
        return xr.Variable((), True)
    return is_open if is_open.any() else ~is_open


def _spread(window: Window, clock: Clock, is_open: xr.Variable) -> xr.Variable:
    """The share of a day's extra arrivals that each interval gets."""
    shares = xr.Variable((), 0.0)
    for inside, seconds in window.occurrences(clock):
        taken = inside * is_open
        # An end that is left out is the day's opening or closing. One that is given may lie
        # beyond the horizon, and the arrivals of that part are then not this scenario's.
        length = taken.sum("time") if window.is_open_ended else seconds / clock.interval
        shares = shares + taken / length.where(length > 0, 1)
    return shares


def _servers(
    scenario: "Scenario", change: Change, clock: Clock, inside: xr.Variable, is_open: xr.Variable
) -> xr.Variable:
    if ((inside > 0) & (inside < 1)).any():
        raise ScenarioError(
            f"the window {change.window} cuts an interval, and servers can change only between "
            f"intervals. Move it to the edges of the {format_duration(clock.interval)} intervals, "
            "or use shorter ones."
        )
    taken, effects = inside == 1, change.effects
    if scenario.servers is None and not ("servers" in effects and taken.all()):
        raise ScenarioError("the scenario has no servers to change. Give it some first.")
    servers = _variable(scenario.servers if scenario.servers is not None else 0)
    if "servers" in effects:
        servers = servers + (_variable(effects["servers"]) - servers) * (taken & is_open)
    if "extra_servers" in effects:
        taken = taken & (servers > 0) if change.window.is_open_ended else taken
        servers = (servers + _variable(effects["extra_servers"]) * taken).clip(min=0)
    return servers


def _slowed(
    scenario: "Scenario", factor: xr.Variable, coords: Mapping[Hashable, xr.Variable]
) -> dict[str, Any]:
    def scaled(owner: Any) -> dict[str, Any]:
        if owner.service_time is None:
            return {}
        return {"service_time": _labelled(_variable(owner.service_time) * factor, coords)}

    fields = scaled(scenario)
    if classes := scenario.classes:
        fields["classes"] = {
            name: dataclasses.replace(one, **scaled(one)) for name, one in classes.items()
        }
    return fields


def _amount(name: str, value: object) -> Amount:
    allows, remedy = _EFFECTS[name]
    if isinstance(value, xr.DataArray) and value.dtype.kind in "iuf":
        if "time" in value.dims:
            raise ScenarioError(f"{name} has one value for the whole window. Leave out `time`.")
        amount: Any = value if value.ndim else float(value)
    else:
        amount = as_number(value)
    for number in [np.nan] if amount is None else np.ravel(amount).tolist():
        if not (np.isfinite(number) and allows(number)):
            written = shown(value if amount is None else number)
            raise ScenarioError(f"{name} can't be {written}. Give {remedy}.")
    return amount


def _batch_coords(arrays: list[Any]) -> dict[Hashable, xr.Variable]:
    """The labels of all that isn't time. A dimension's own win over what a selection left."""
    coords: dict[Hashable, xr.Variable] = {}
    for array in arrays:
        for name, coord in array.coords.variables.items():
            if name == "time" or "time" in coord.dims:
                continue
            known = coords.setdefault(name, coord)
            if coord.ndim > known.ndim:
                coords[name] = coord
            elif name in known.dims and name in coord.dims and not known.equals(coord):
                raise ScenarioError(
                    f'change: its labels along "{name}" are not the scenario\'s. Give the same '
                    "labels in the same order, or name the dimension otherwise."
                )
    return coords


def _variable(value: Any) -> xr.Variable:
    """Without labels, since intervals go by position."""
    return value.variable if isinstance(value, xr.DataArray) else xr.Variable((), value)


def _labelled(value: xr.Variable, coords: Mapping[Hashable, xr.Variable]) -> Any:
    if not value.ndim:
        return value.values.item()
    own = {name: coord for name, coord in coords.items() if set(coord.dims) <= set(value.dims)}
    return xr.DataArray(value.transpose(..., "time", missing_dims="ignore"), own)


@contextmanager
def _named(place: str) -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{place}: {error}") from None
