"""Waiting rooms, redials and the rules for abandons, in the approximations."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import gammainc

from sbc_engine import Scenario, ScenarioError, solve
from sbc_engine.internal import METHODS, Labelling
from sbc_engine.methods.table import JUDGES
from tests.sbc_engine import plain
from tests.sbc_engine.redial_chain import redial_chain
from tests.sbc_engine.strategies import scenarios

ERLANG_BASED = [
    name for name, row in METHODS.items() if row.knows("waiting_room") and not row.validates
]
RULES = ["missed", "ignored", "ignored_if_early", "met_if_early"]
SHARES = ["delay_probability", "service_level", "abandonment", "blocking"]
RUSH = Scenario(
    interval="30min", arrivals=[70, 125, 110, 60], servers=[9, 10, 11, 9], service_time=180
)


def constant(load, servers, **fields):
    """Services of 180 s, for long enough that the last interval has settled."""
    return Scenario(
        interval="100h", arrivals=[load * 2000] * 3, servers=servers, service_time=180, **fields
    )


def limited(load, servers, room, patience=math.inf, answer_within=20, abandons="missed"):
    """M/M/c/K+M by its balance equations, and one customer's way by a matrix exponential."""
    present = np.arange(servers + room + 1)
    waiting = (present - servers).clip(min=0)
    leaving = (present - waiting) / 180 + waiting / patience
    logs = np.append(0, np.cumsum(np.log(load / 180 / leaving[1:])))
    chance = np.exp(logs - logs.max())
    chance /= chance.sum()
    moves = np.zeros((room + 2, room + 2))  # By the number ahead; then served, and gone.
    for ahead in range(room):
        moves[ahead, ahead - 1 if ahead else room] = leaving[servers + ahead]
        moves[ahead, room + 1] = 1 / patience
    moves -= np.diag(moves.sum(axis=1))
    arriving = np.append(chance[servers:-1], [chance[:servers].sum(), 0])
    served, early = (arriving @ expm(moves * answer_within))[room:]
    wait = chance @ waiting * 180 / load
    counted = 1 - {"ignored": wait / patience, "ignored_if_early": early}.get(abandons, 0)
    return {
        "queue_length": chance @ waiting,
        "in_system": chance @ present,
        "delay_probability": chance[servers:].sum(),
        "service_level": (served + early * (abandons == "met_if_early")) / counted,
        "mean_wait": wait,
        "abandonment": wait / patience,
        "blocking": chance[-1],
    }


def assert_figures(result, expected, within=1e-8):
    for name, value in expected.items():
        assert_allclose(result[name], float(value), rtol=within, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("method", ["sipp", "sbc"])
@pytest.mark.parametrize("patience", [math.inf, 5, 400])
@pytest.mark.parametrize(
    ("load", "servers", "room"),
    [
        (0.5, 1, 1),
        (8, 10, 0),
        (10, 10, 7),
        (14, 10, 60),
        (2, 40, 3),
        (5000, 3, 2),
        (1030, 1000, 90),
    ],
)
def test_a_room_settles_at_the_balance_equations(method, patience, load, servers, room):
    day = constant(load, servers, waiting_room=room, patience=patience, answer_within=45)
    assert_figures(solve(day, method).isel(time=-1), limited(load, servers, room, patience, 45))


@pytest.mark.parametrize("method", ERLANG_BASED)
@pytest.mark.parametrize("rule", RULES)
def test_each_rule_for_abandons_against_erlang_a(method, rule):
    day = constant(11, 10, patience=100, abandons=rule, answer_within=30)
    for room in (None, 4):
        expected = limited(11, 10, room or 60, 100, 30, rule)["service_level"]
        result = solve(replace(day, waiting_room=room), method, measures=["service_level"])
        assert result.service_level[-1] == approx(expected, rel=1e-8)


@pytest.mark.parametrize(("answer_within", "early"), [(10, 1 - math.exp(-0.1)), (60, 0.2)])
def test_the_fluid_model_counts_those_who_leave_early(answer_within, early):
    """A fifth of the load is too much, so the offered wait is 100 log(1.25) = 22 s."""
    day = constant(12.5, 10, patience=100, abandons="met_if_early", answer_within=answer_within)
    assert solve(day, "fluid").service_level[-1] == approx(early + 0.8 * (answer_within > 22))


@pytest.mark.parametrize("cv", [0, 1, 2])
def test_no_room_is_erlang_b_in_every_interval_whatever_the_service(cv):
    day = replace(RUSH, waiting_room=0, service_cv=cv)
    pairs = zip(day.arrivals.values / 10, day.servers.values, strict=True)
    expected = np.array([float(plain.erlang_b(*pair)) for pair in pairs])
    for method in ("sipp", "sbc"):
        result = solve(day, method)
        assert_allclose(result.blocking, expected, rtol=1e-10)
        assert_allclose(result.service_level, 1 - expected, rtol=1e-10)
        assert not result.mean_wait.any() and not result.queue_length.any()


@pytest.mark.parametrize("intensity", [0.999, 1, 1.001, 1.5])
def test_a_million_places_and_ten_thousand_servers(intensity):
    """Patient customers: the queue is geometric, and the wait behind k others is Erlang."""
    servers, room, within = 10_000, 1_000_000, 17_999
    length = np.arange(room + 1)
    chance = np.exp((length - room * (intensity > 1)) * math.log(intensity))
    free = chance[0] * float(1 / plain.erlang_b(mpmath.mpf(servers * intensity), servers) - 1)
    total = free + chance.sum()
    expected = {
        "blocking": chance[-1] / total,
        "queue_length": chance @ length / total,
        "service_level": (free + chance[:-1] @ gammainc(length[1:], servers * within / 180))
        / total,
    }
    day = constant(servers * intensity, servers, waiting_room=room, answer_within=within)
    assert_figures(solve(day, "sipp"), expected, within=1e-6)


@pytest.mark.parametrize("method", ["sbc", "sbc_a1", "sbc_a2"])
@pytest.mark.parametrize("patience", [None, 300])
def test_a_room_that_is_never_reached_changes_nothing(method, patience):
    day = replace(RUSH, patience=patience, servers=[9, 0, 16, 9])
    roomy = solve(replace(day, waiting_room=1_000_000), method)
    xr.testing.assert_allclose(roomy.drop_vars("blocking"), solve(day, method), rtol=1e-6)
    assert (roomy.blocking < 1e-12).all()


def test_a_closed_room_fills_and_then_turns_everybody_away():
    """One arrives a minute, so six places last for six of the thirty minutes."""
    day = Scenario(
        interval="30min", arrivals=[30, 0], servers=[0, 10], service_time=180, waiting_room=6
    )
    closed = solve(day).isel(time=0)
    assert_figures(closed, {"blocking": 0.8, "queue_length": 5.4, "mean_wait": 0.2 * 27 * 60})
    assert solve(day, sample="end").queue_length[0] == approx(6)


@pytest.mark.parametrize("method", ["sbc", "sipp"])
@pytest.mark.parametrize("rule", ["missed", "met_if_early"])
def test_with_no_servers_the_room_is_a_loss_system_of_its_own(method, rule):
    day = constant(3, 0, waiting_room=2, patience=200, abandons=rule)
    assert_figures(solve(day, method).isel(time=-1), limited(3, 0, 2, 200, abandons=rule))


def test_those_who_overflow_the_room_at_the_start_keep_their_places():
    day = Scenario(
        interval=180, arrivals=[8] * 4, servers=10, service_time=180, waiting_room=5,
        initial_in_system=200,
    )  # fmt: skip
    backlog = solve(day, "sbc_a1", sample="end").queue_length
    assert_allclose(backlog, [190, 180, 170, 160], atol=2.5)


@pytest.mark.parametrize(
    "fields",
    [
        {"patience": 120, "redial": 0.5, "redial_after": 300},
        {"waiting_room": 3, "redial": 0.4, "redial_after": 600},
        {
            "waiting_room": 5,
            "patience": 90,
            "redial": 0.6,
            "redial_after": 600,
            "abandons": "ignored",
        },
    ],
)
def test_redials_against_the_two_dimensional_chain(fields):
    """SBC has redials come evenly, where real ones bunch: up to 2.4 points and 0.9% here."""
    day = {"interval": 7200, "arrivals": [100, 60], "servers": [3, 3], "service_time": 180}
    expected = redial_chain(**day, **fields, most=(16, 18))
    result = solve(Scenario(**day, **fields))
    assert_allclose(result.attempts, expected["attempts"], rtol=0.01)
    for name in set(SHARES) & set(result):
        assert_allclose(result[name], expected[name], atol=0.025, err_msg=name)


@pytest.mark.parametrize("redial_after", [2, 200, 3000])
def test_the_orbit_against_an_ode_solver(redial_after):
    """With no room there is no backlog, and short periods leave the orbit's own equation."""

    def slope(_, y, first, servers):
        rate = first + y[0] / redial_after
        failing = rate * float(plain.erlang_b(rate * 180, servers))
        return 0.7 * failing - y[0] / redial_after, rate, failing

    day = replace(RUSH, arrivals=[70, 125, 0, 60], waiting_room=0)
    orbit, expected = 0.0, []
    for count, servers in zip(day.arrivals.values, day.servers.values, strict=True):
        how = {"args": (count / 1800, servers), "method": "LSODA", "rtol": 1e-7, "atol": 1e-10}
        orbit, attempts, blocked = solve_ivp(slope, (0, 1800), [orbit, 0, 0], **how).y[:, -1]
        expected.append([attempts, blocked / attempts])
    result = solve(replace(day, redial=0.7, redial_after=redial_after), period=0.025)
    assert_allclose(np.transpose([result.attempts, result.blocking]), expected, 1e-3, 1e-6)


@pytest.mark.parametrize("redial_after", [1, 180, 4000])
def test_every_failure_brings_its_share_of_redials(redial_after):
    day = Scenario(
        interval="1h", arrivals=[260, 40, *[0] * 30], servers=10, service_time=180, patience=200,
        waiting_room=8, redial=0.7, redial_after=redial_after,
    )  # fmt: skip
    result = solve(day, step="20min")
    failed = (result.attempts * (result.blocking + result.abandonment)).sum()
    assert result.attempts.sum().item() == approx(300 + 0.7 * failed.item(), rel=1e-7)
    assert result.attempts[6] > 0 and result.service_level[6] > 0.5  # Nobody calls first then.


def test_a_redial_is_lost_while_closed_but_not_while_only_unstaffed():
    day = Scenario(
        interval="1h", arrivals=[60, 0, 0], servers=[0, 0, 50], service_time=180, waiting_room=0,
        redial=0.5, redial_after="1h",
    )  # fmt: skip
    # Everybody fails in the first hour, so the orbit follows R' = 30 - R / 2.
    orbit = 60 * (1 - math.exp(-0.5))
    expected = [60 + 2 * (30 - orbit), 0, orbit * math.exp(-1) * (1 - math.exp(-1))]
    result = solve(day)
    assert_allclose(result.attempts, expected, rtol=1e-3)
    assert result.blocking[0] == 1 and np.isnan(result.blocking[1])


@pytest.mark.parametrize("method", ["sbc", "sbc_a1"])
@pytest.mark.parametrize(
    ("load", "servers", "fields"),
    [
        (9, 10, {"waiting_room": 4}),
        (13, 10, {"waiting_room": 30}),
        (13, 10, {"waiting_room": 0, "redial": 0.8, "redial_after": 60}),
        (9, 10, {"patience": 100, "redial": 1, "redial_after": 900}),
        (11, 10, {"patience": 900, "waiting_room": 9, "redial": 0.3, "redial_after": 400}),
        (8, 10, {"patience": 300, "service_cv": 2, "redial": 0.5, "redial_after": 400}),
        (11, 10, {"waiting_room": 9, "service_cv": 0.3, "redial": 0.5, "redial_after": 400}),
        (3, 0, {"waiting_room": 2, "patience": 200, "redial": 0.5, "redial_after": 400}),
    ],
)
def test_a_steady_start_is_where_a_long_run_ends(method, load, servers, fields):
    long_run = constant(load, servers, **fields)
    settled = solve(long_run, method).isel(time=-1, drop=True)
    steady = replace(long_run, interval=60, arrivals=[load / 3] * 2, initial_in_system="steady")
    result = solve(steady, method)
    assert_figures(result, {name: settled[name] for name in settled if name != "attempts"}, 1e-6)
    if "attempts" in result:
        assert_allclose(result.attempts * 6000, settled.attempts, rtol=1e-6)


def test_endless_redials_into_an_overload_have_no_steady_state():
    day = constant(11, 10, patience=60, redial=1, redial_after=60, initial_in_system="steady")
    with pytest.raises(ScenarioError, match="no steady state"):
        solve(day)


@st.composite
def days_with_losses(draw):
    return draw(
        scenarios(
            waiting_room=draw(st.none() | st.integers(0, 20)),
            redial=draw(st.sampled_from([0, 0.4, 1])),
            redial_after=draw(st.sampled_from([1, 300, 1e5])),
            abandons=draw(st.sampled_from(RULES)),
            service_cv=draw(st.sampled_from([1, 1, 0, 2])),
        )
    )


@given(days_with_losses(), st.sampled_from(["sbc", "sbc_a2", "sipp"]))
def test_figures_stay_in_range(day, method):
    if method == "sipp":
        day = replace(day, redial=0, initial_in_system=0, waiting_room=day.waiting_room or 0)
    result = solve(
        replace(day, abandons="missed"), method, measures=[*SHARES, "queue_length", "attempts"]
    )
    tried = result.isel(time=result.attempts > 0).to_dataarray()
    assert (tried >= 0).all() and (tried.sel(variable=SHARES) <= 1 + 1e-12).all()
    assert (tried.sel(variable=SHARES[1:]).sum("variable") <= 1 + 1e-3).all()
    assert (result.attempts >= day.arrivals.values).all()
    if day.waiting_room is not None and not day.initial_in_system:
        assert (result.queue_length <= day.waiting_room + 1e-9).all()


@given(days_with_losses(), st.sampled_from(["sbc", "sipp"]))
def test_a_stepper_gives_the_figures_of_a_whole_solve(day, method):
    day = replace(day, when_closed="wait")
    if method == "sipp":
        day = replace(day, redial=0, initial_in_system=0)
    batch, result = Labelling(day).batch(), solve(day, method)
    stepper = JUDGES[method](batch, True)
    state = stepper.starting(batch)
    for now in range(result.sizes["time"]):
        state, figures = stepper.step(now, state)
        for name in set(figures._fields) & set(result):
            if not np.isnan(expected := result[name].item(now)):
                assert getattr(figures, name) == approx(expected, rel=1e-9, abs=1e-12), name


def test_a_batch_equals_its_members_to_the_bit():
    values = {
        "waiting_room": [np.inf, 0, 6],
        "redial": [0, 0.3, 0.9],
        "patience": [np.inf, 150],
        "service_cv": [1, 2],
    }
    day = replace(RUSH, servers=[9, 10, 0, 9], redial_after=100, abandons="ignored_if_early")
    fields = {name: xr.DataArray(each, dims=f"by_{name}") for name, each in values.items()}
    together = solve(replace(day, **fields), step="10min")
    for place in np.ndindex(*map(len, values.values())):
        own = {name: values[name][index] for name, index in zip(values, place, strict=True)}
        member = together.isel({f"by_{n}": i for n, i in zip(values, place, strict=True)})
        for name, alone in solve(replace(day, **own), step="10min").items():
            assert_array_equal(member[name], alone, err_msg=name)
