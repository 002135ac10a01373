"""What staffing costs, how that grows with the horizon, and what it gains over Erlang C."""

from dataclasses import replace
from functools import partial

import numpy as np

from sbc_engine import Shift, solve, staff
from sbc_engine.internal import make_plan
from tests.benchmarks.harness import Row, best_time
from tests.sbc_engine.staffing.days import emergency_day
from tests.scenarios import reference_day

CALL_CENTRE_SHIFTS = [
    Shift(length="8h", every="40min", breaks="40min after 4h"),
    Shift(length="4h", every="40min", cost=4.6),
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
