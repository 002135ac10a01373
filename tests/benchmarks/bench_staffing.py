"""What staffing costs, how that grows with the horizon, and what it gains over Erlang C."""

from dataclasses import replace
from functools import partial

import numpy as np

from sbc_engine import Shift, schedule, solve, staff
from sbc_engine.internal import make_plan
from tests.benchmarks import forecast
from tests.benchmarks.harness import Row, best_time
from tests.sbc_engine.staffing.days import emergency_day
from tests.scenarios import reference_day

CALL_CENTRE_SHIFTS = [
    Shift(length="8h", every="40min", breaks="40min after 4h"),
    Shift(length="4h", every="40min", cost=4.6),
]


WEEK_SHIFTS = [
    Shift(length="510min", every="1h", breaks="30min after 4h", cost=8),
    Shift(length="4h", every="1h", start="7:00", last_start="18:00", cost=4.4),
]


def large_day():
    """96 quarter-hours that rise from 10 erlangs at night to 400."""
    load = 10 + 390 * np.sin(np.pi * np.arange(96) / 96) ** 4
    return reference_day(interval="15min", arrivals=load * 15 / 4, servers=None, start=0)


def cost_row(name, day, **targets):
    staffing, plan = best_time(partial(staff, day, **targets), repeats=3)
    solving, _ = best_time(partial(solve, replace(day, servers=plan), "exact"))
    detail = f"{staffing * 1e3:,.0f} ms against {solving * 1e3:,.1f} ms"
    return Row(f"staff, {name}", "one exact solve", staffing / solving, detail, 150, at_most=True)


def growth_row(method):
    seconds = {}
    for days in (4, 64):
        horizon = reference_day(arrivals=np.tile(reference_day().arrivals, days), servers=None)
        seconds[days] = best_time(partial(staff, horizon, method=method), repeats=3)[0] / days
    detail = f"{seconds[64] * 1e3:.1f} ms against {seconds[4] * 1e3:.1f} ms a day"
    job = f"staff by {method}, a day among 64 in a row"
    return Row(job, "a day among 4", seconds[64] / seconds[4], detail, 1.5, at_most=True)


def comparison_row(name, day, **request):
    plan = make_plan(day, **request)
    ours, classic = plan.totals(plan.ours), plan.totals(plan.classic)
    spent = "cost" if "cost" in ours else "server_hours"
    detail = " against ".join(
        f"{side[spent]:.1f} ({side['intervals_that_miss']} intervals miss, "
        f"lowest {side['lowest_service_level']:.1%}, overall {side['overall_service_level']:.1%})"
        for side in (ours, classic)
    )
    if "cost" in ours:
        detail += f"; lower bound {float(plan.ours.found['lower_bound']):.1f}"
    job = f"{spent.replace('_', ' ')}, {name}"
    return Row(job, "Erlang C", ours[spent] / classic[spent], detail, at_most=True)


def pyworkforce_schedule(needs):
    """Its cheapest cover in the same 30 s. As one long day, so that nights run into mornings."""
    from pyworkforce.scheduling import MinRequiredResources

    covers, tenths = {}, {}
    for hour in range(168):
        kinds = [("full", [*range(16), *range(18, 34)], 80)]
        kinds += [("part", range(16), 44)] * (7 <= hour % 24 <= 18)
        for kind, quarters, cost in kinds:
            on_duty = np.isin((np.arange(672) - 4 * hour) % 672, quarters)
            covers[f"{kind} {hour}"], tenths[f"{kind} {hour}"] = on_duty.astype(int).tolist(), cost
    most = int(max(needs))
    found = MinRequiredResources(
        1, 672, covers, [needs.tolist()], 3 * most, most, tenths, max_search_time=30.0
    ).solve()
    rows = found["resources_shifts"]
    return sum(row["resources"] * np.array(covers[row["shift"]]) for row in rows), found[
        "cost"
    ] / 10


def week_rows():
    week = forecast.days(5, 12)

    def verdict(servers, cost):
        levels = solve(replace(week, servers=servers), "exact").service_level.values
        return f"{cost:,.1f} ({(levels < 0.8).sum()} intervals miss, lowest {levels.min():.1%})"

    for days, job in ((5, "a large week, five days each"), (None, "a large week")):
        seconds, found = best_time(partial(schedule, week, WEEK_SHIFTS, days_a_week=days), 1)
        cost, bound = float(found.cost), float(found.lower_bound)
        detail = f"{cost:,.1f} against {bound:,.1f}, in {seconds:.1f} s"
        detail += f"; headcount {int(found.headcount)}" if days else ""
        yield Row(f"cost, {job}", "its lower bound", cost / bound, detail, 1.01, at_most=True)
    seconds, theirs = best_time(partial(pyworkforce_schedule, week.servers.values), 1)
    detail = f"{verdict(found.servers.values, cost)} against {verdict(*theirs)}, in {seconds:.1f} s"
    baseline = "pyworkforce's scheduler on Erlang C"
    yield Row("cost, a large week", baseline, cost / theirs[1], detail, at_most=True)


def rows():
    calls, patients = reference_day(), emergency_day()
    yield cost_row("reference day", calls)
    yield cost_row(
        "reference day, three targets",
        replace(calls, patience="2min"),
        mean_wait=8,
        abandonment=0.05,
    )
    yield cost_row("slow-service day", patients)
    yield cost_row("96 intervals, up to 400 erlangs", large_day())
    yield growth_row("exact")
    yield growth_row("sbc")
    yield comparison_row("reference day", calls)
    yield comparison_row("slow-service day", patients)
    yield comparison_row("reference day in shifts", calls, shifts=CALL_CENTRE_SHIFTS)
    whole_day = {"shifts": CALL_CENTRE_SHIFTS, "overall": True, "floor": 0.5}
    yield comparison_row("reference day in shifts, overall target", calls, **whole_day)
    yield comparison_row("slow-service day in shifts", patients, shifts="8h every 2h")
    general = replace(patients, service_cv=0.8)
    yield comparison_row("slow-service day at a cv of 0.8", general, method="simulation")
    yield from week_rows()
