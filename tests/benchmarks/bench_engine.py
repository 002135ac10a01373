"""`sbc` and `exact` against the plain ways, and every solver's cost by size."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

from sbc_engine import Scenario, solve
from sbc_engine.internal import STANDARD_MEASURES
from sbc_engine.model.measures import MEASURES
from tests.benchmarks import solvers
from tests.benchmarks.harness import Row, best_time
from tests.scenarios import reference_day

STATE = [name for name in STANDARD_MEASURES if not MEASURES[name].per_customer]


def rows():
    yield from sbc_rows()
    yield from exact_rows()
    yield from size_rows()
    yield from hard_rows()


def sweep(scales, offsets):
    day = reference_day()
    scale = xr.DataArray(np.linspace(0.8, 1.2, scales), dims="scale")
    offset = xr.DataArray(np.arange(offsets) - offsets // 2, dims="offset")
    batch = replace(day, arrivals=scale * day.arrivals, servers=offset + day.servers)
    arrays = xr.broadcast(batch.arrivals, batch.servers)
    return batch, *(a.transpose("scale", "offset", "time").values.reshape(-1, 15) for a in arrays)


def sbc_rows():
    batch, arrivals, servers = sweep(4000, 5)
    seconds, result = best_time(lambda: solve(batch), 9)
    ours = result.to_dataarray().values.reshape(7, -1, 15).transpose(1, 2, 0)[..., :6]
    each = seconds / len(arrivals)

    def row(baseline, theirs, target):
        detail = f"{each * 1e6:.2f} µs against {theirs * 1e6:,.1f} µs a scenario"
        return Row("`sbc`, batch of 20,000, all measures", baseline, theirs / each, detail, target)

    some = list(zip(arrivals[::101].tolist(), servers[::101].tolist(), strict=True))
    seconds, theirs = best_time(lambda: [solvers.sbc_loop(2400, *one, 240, 20) for one in some], 3)
    assert_allclose(ours[::101], theirs, rtol=1e-6)
    yield row("plain Python loop", seconds / len(some), 300)
    seconds, theirs = best_time(lambda: solvers.sbc_numpy(2400, arrivals, servers, 240, 20), 3)
    assert_allclose(ours, theirs, rtol=1e-6)
    yield row("NumPy over scenarios", seconds / len(arrivals), 5)
    yield pyworkforce_row(batch, arrivals, servers)
    yield redial_row()


def redial_row():
    batch = replace(sweep(400, 5)[0], patience="3min")
    losses = replace(batch, waiting_room=10, redial=0.5, redial_after="10min")
    plain, ours = (best_time(partial(solve, each), 3)[0] / 2000 for each in (batch, losses))
    detail = f"{ours * 1e6:.0f} µs against {plain * 1e6:.0f} µs a scenario"
    return Row("`sbc`, cost with a room and redials", "with patience alone", ours / plain, detail)


def pyworkforce_row(batch, arrivals, servers):
    from pyworkforce.queuing import ErlangC

    seconds, result = best_time(lambda: solve(batch, "sipp"))
    ours = result.service_level.values.reshape(-1, 15)[::101].ravel()
    some = list(zip(arrivals[::101].ravel().tolist(), servers[::101].ravel().tolist(), strict=True))

    def levels():
        return [
            ErlangC(transactions=count, aht=4, asa=1 / 3, interval=40).service_level(crew)
            if count / 10 < crew
            else np.nan
            for count, crew in some
        ]

    their_seconds, theirs = best_time(levels, 3)
    stable = ~np.isnan(ours)
    assert_allclose(ours[stable], np.array(theirs)[stable], atol=1e-9)
    each, their_each = seconds / len(arrivals), their_seconds / len(some) * 15
    detail = f"{each * 1e6:.1f} µs against {their_each * 1e6:.0f} µs a scenario"
    job, baseline = "`sipp`, the same sweep, all measures", "pyworkforce's Erlang C, service level"
    return Row(job, baseline, their_each / each, detail)


def exact_rows():
    day = reference_day()
    plain = partial(solvers.runge_kutta, 2400, day.arrivals.values, day.servers.values, 240)
    their_seconds, theirs = best_time(plain)
    for job, measures, target in (
        ("state measures at step ends", STATE, 150),
        ("all measures", None, 50),
    ):
        seconds, result = best_time(
            partial(solve, day, "exact", sample="end", measures=measures), 50
        )
        assert_allclose(result.in_system, theirs, rtol=1e-5)
        detail = f"{seconds * 1e3:.2f} ms against {their_seconds * 1e3:.0f} ms"
        baseline = "`solve_ivp` RK45, 400 states, rtol 1e-6"
        yield Row(f"`exact`, {job}", baseline, their_seconds / seconds, detail, target)


def size_rows():
    """The reference day's shape on constant staffing, with the peak one root below capacity."""
    shape = reference_day().arrivals / reference_day().arrivals.max()
    for method, count in (("sbc", 640), ("near_exact", 64), ("exact", 1), ("simulation", 1)):
        costs = []
        for servers in (10, 100, 1000, 10_000):
            peak = xr.DataArray(np.full(count, 10 * (servers - servers**0.5)), dims="copy")
            day = reference_day(arrivals=peak * shape, servers=servers)
            costs.append(best_time(partial(solve, day, method), 2)[0] / count)
        detail = ", ".join(
            f"{cost * 1e3:,.3g}" if cost < 1 else f"{cost * 1e3:,.0f}" for cost in costs
        )
        yield Row(f"`{method}` at 10, 100, 1,000 and 10,000 servers", "", None, f"{detail} ms")


def hard_rows():
    def cost(**fields):
        scenario = Scenario(interval="15min", service_time="4min", **fields)
        return best_time(partial(solve, scenario, "exact"), 1)[0]

    wave = 3.75 * (1 - 0.8 * np.cos(np.arange(96) * 2 * np.pi / 96))
    crews = np.ceil(200 * wave / 3.75 + 15)
    day, month = (cost(arrivals=np.tile(200 * wave, n), servers=np.tile(crews, n)) for n in (1, 31))
    detail = f"{month:.2f} s against {day * 1e3:.0f} ms"
    yield Row("`exact`, cost of 31 days of about 200 erlangs", "one such day", month / day, detail)
    seconds = cost(arrivals=[1.5 * 5000 * 3.75] * 96, servers=5000)
    yield Row("`exact`, 5,000 servers, 50% overload for a day", "", None, f"{seconds:.1f} s")
