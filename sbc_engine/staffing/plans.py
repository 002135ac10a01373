"""A staffing plan beside Erlang C's, both judged by the same method, and their totals."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from sbc_engine.errors import ScenarioError
from sbc_engine.model.classes import CLASS_DIM
from sbc_engine.model.days import DAY
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.loads import hours_off_duty
from sbc_engine.model.measures import MEASURES, overall
from sbc_engine.model.scenario import Scenario
from sbc_engine.solving import solve
from sbc_engine.staffing.brief import DRAW, Brief, judge_for
from sbc_engine.staffing.classic import classic_plan, people_for
from sbc_engine.staffing.deferral import as_planned, carries, defers
from sbc_engine.staffing.goals import LEFT_WAITING, Goal, goals_of
from sbc_engine.staffing.horizon import in_steps
from sbc_engine.staffing.requirements import staffed
from sbc_engine.staffing.scheduling import (
    MEAN_FORECAST_SHARE,
    roster_for,
    scheduled,
    seconds_allowed,
)
from sbc_engine.staffing.shifts import Shifts
from sbc_engine.staffing.verdicts import best_method, judged, missing
from sbc_engine.staffing.wall_clock import day_named, scenario_labels, wall_clock
from sbc_engine.wording import shown

_TERMS = ("min_servers", "max_servers", "risk", "replications", "seed")
_SECONDS_TO_COVER = (2.0, 10.0)  # The least and the most, for Erlang's plan.


@dataclass(frozen=True)
class Side:
    """One of the plans."""

    scenario: Scenario  # With the plan's servers. Of draws, their mean.
    found: xr.Dataset  # `servers`; for shifts also `people` and `cost`.
    # With `risk` it has `missed_share`, and for overall goals `missed_overall_share`.
    verdict: xr.Dataset

    @property
    def measures(self) -> xr.Dataset:
        return self.verdict[[name for name in MEASURES if name in self.verdict]]


@dataclass(frozen=True)
class Plan:
    ours: Side
    classic: Side
    goals: tuple[Goal, ...]
    method: str
    shrinkage: float
    steps: int  # In an interval: more than 1 where shifts begin inside intervals.
    left_waiting: Goal | None  # The bound that our plan keeps on work that may wait long.
    risk: float | None
    unguarded: Side | None  # With `risk`, the plan for the mean forecast.
    sampling: dict[str, int]  # The replications and the seed, where simulation is the judge.

    @property
    def sides(self) -> list[Side]:
        return [self.ours, self.classic, *filter(None, [self.unguarded])]

    def totals(self, side: Side) -> dict[str, float]:
        """Over every scenario and the whole horizon."""
        verdict = side.verdict.drop_vars("time")
        servers = verdict["servers"].broadcast_like(verdict["missed"])
        hours = side.scenario.interval / 3600
        totals: dict[str, float] = {"server_hours": float(servers.sum()) * hours}
        if side.scenario.end_of_shift == "exhaustive":
            totals["overtime_hours"] = float(
                hours_off_duty(Labelling(side.scenario), verdict).sum()
            )
        if "people" in side.found:
            totals["cost"] = float(side.found["cost"].sum())
            totals["shifts_to_roster"] = int(self.people(side.found["people"]).sum())
            if "headcount" in side.found:
                totals["headcount"] = int(self.people(side.found["pattern_people"]).sum())
        else:
            people = self.people(servers)
            totals["hours_to_roster"] = float(people.sum()) * hours
            totals["people_at_the_peak"] = int(people.max())
        totals["intervals_that_miss"] = int(verdict["missed"].sum()) // self.steps
        if "missed_overall_share" in verdict:
            totals["draws_that_miss_overall"] = float(verdict["missed_overall_share"].max())
        if "missed_share" in verdict:
            totals["draws_that_miss_at_worst"] = float(verdict["missed_share"].max())
        return totals | _figures(side, self.steps)

    def by_day(self, side: Side) -> Iterator[tuple[str, dict[str, float]]]:
        """The chief totals of each day of each scenario, under its name."""
        labels, verdict = Labelling(side.scenario), side.verdict
        seconds, start = np.arange(labels.intervals) * side.scenario.interval, side.scenario.start
        days = wall_clock(start, seconds)[:: self.steps].repeat(self.steps) // DAY
        if labels.intervals * side.scenario.interval <= DAY + 3600:  # With a clock change.
            days[:] = days[0]
        shaped = xr.broadcast(verdict[["arrivals", "servers", "missed"]])[0]
        flat = {n: x.transpose(*verdict["missed"].dims).values.ravel() for n, x in shaped.items()}
        hours = side.scenario.interval / 3600
        for row, day in product(range(labels.count), np.unique(days).tolist()):
            steps = row * labels.intervals + np.flatnonzero(days == day)
            names = [*scenario_labels(labels, row).values()]
            if days[0] < days[-1]:
                names.append(day_named(start, day))
            totals = {
                "arrivals": float(flat["arrivals"][steps].sum()),
                "server_hours": float(flat["servers"][steps].sum()) * hours,
                "peak_servers": int(flat["servers"][steps].max()),
                "intervals_that_miss": int(flat["missed"][steps].sum()) // self.steps,
            }
            yield ", ".join(names), totals | _figures(side, self.steps, steps)

    def people(self, servers: xr.DataArray) -> xr.DataArray:
        return people_for(servers, self.shrinkage)


def _figures(side: Side, steps: int, within: Any = slice(None)) -> dict[str, float]:
    """The lowest and the overall figures of some steps, counted through all scenarios in turn."""
    template, flat = side.verdict["missed"].variable, {}
    for name in [*side.measures, "arrivals"]:
        variable = side.verdict[name].variable
        sizes = {dim: size for dim, size in variable.sizes.items() if dim == CLASS_DIM}
        values = variable.set_dims(sizes | dict(template.sizes)).values
        flat[name] = ((*sizes, "time"), values.reshape(*sizes.values(), -1)[..., within])
    data = xr.Dataset(flat)
    levels = data["service_level"].values.reshape(-1, steps).mean(axis=1)
    figures = {"lowest_service_level": float(np.fmin.reduce(levels))}
    for name, value in overall(data.drop_vars("queue_length"), data["arrivals"]).items():
        if not value.dims:
            figures[str(name)] = float(value)
        elif name == "overall_class_service_level":
            names = (f"{name}_{each}" for each in side.scenario.classes or ())
            figures |= dict(zip(names, value.values.tolist(), strict=True))
    return figures


def make_plan(
    scenario: Scenario,
    *,
    method: str = "exact",
    shrinkage: float | None = None,
    shifts: Shifts | None = None,
    days_a_week: int | None = None,
    time_limit: Any = "30s",
    **request: Any,
) -> Plan:
    """`request` holds the other arguments of `staff`, or with `shifts` those of `schedule`."""
    if not 0 <= (shrinkage or 0) <= 0.99:
        raise ScenarioError(
            f"shrinkage: {shown(shrinkage)} can't be used. Give a share from 0 to 99%, such as 30%."
        )
    method, seconds = judge_for(scenario, method), seconds_allowed(time_limit)
    terms = {name: request.pop(name) for name in _TERMS if name in request}
    goals = goals_of(request.pop("service_level", 0.8), **request)
    brief = Brief(as_planned(scenario), method, goals, **terms)
    roster = None if shifts is None else roster_for(brief, shifts, days_a_week)
    steps = roster.steps if roster else 1

    began = time.monotonic()
    covering = float(np.clip(seconds / 10, *_SECONDS_TO_COVER))
    classic = _meanwhile(partial(_side, brief, classic_plan(brief, roster, covering), steps))
    if roster:  # What a verdict takes must be known before the search.
        classic.result()
    # The limit holds for all of this, and our plan's verdict is still to come.
    left = seconds - min(1.5 * (time.monotonic() - began) / brief.labels.count, seconds / 4)

    def plan_for(forecast: Brief, share: float) -> Side:
        if roster is None:
            return _side(brief, staffed(forecast).to_dataset(), steps)
        return _side(brief, scheduled(forecast, roster, left * share), steps)

    try:
        if brief.risk is None:
            ours, unguarded = plan_for(brief, 1), None
        else:
            ours = plan_for(brief, 1 - MEAN_FORECAST_SHARE)
            unguarded = plan_for(brief.for_the_mean(), MEAN_FORECAST_SHARE)
    except ScenarioError:
        classic.result()  # Leave no kernel running.
        raise
    return Plan(
        ours=ours,
        classic=classic.result(),
        goals=brief.goals,
        method=method,
        shrinkage=shrinkage or 0.0,
        steps=steps,
        left_waiting=LEFT_WAITING if defers(scenario) and carries(method) else None,
        risk=brief.risk,
        unguarded=unguarded,
        sampling=brief.sampling,
    )


def _meanwhile(work: Callable[[], Side]) -> Future[Side]:
    """On another core. Unlike an executor's thread, this one doesn't hold up Ctrl-C."""
    outcome: Future[Side] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


def _side(brief: Brief, found: xr.Dataset, steps: int) -> Side:
    """A plan with its verdict. With a risk, an interval misses if too many of the draws do."""
    scenario = replace(in_steps(brief.labels, steps), servers=found["servers"])
    method = best_method(scenario)
    if found.attrs.get("method") == method and DRAW not in found.dims:  # A schedule comes solved.
        measures = found[[name for name in found if str(name).removesuffix("_se") in MEASURES]]
    else:
        measures = solve(scenario, method, **brief.sampling)
    verdict = judged(scenario, measures, brief.goals, steps)
    if brief.risk is not None:
        draws = replace(in_steps(Labelling(brief.scenario), steps), servers=found["servers"])
        each = judged(draws, solve(draws, brief.method, **brief.sampling), brief.goals, steps)
        order = verdict["missed"].dims
        verdict["missed_share"] = each["missed"].variable.mean(DRAW).transpose(*order)
        verdict["missed"] = (each["missed"].variable.sum(DRAW) > brief.may_miss).transpose(*order)
        if pooled := [goal for goal in brief.goals if goal.overall]:
            missed = missing(each, pooled, each.sizes["time"])
            verdict["missed_overall_share"] = missed.mean(DRAW).transpose(*order)
    return Side(scenario, found, verdict)
