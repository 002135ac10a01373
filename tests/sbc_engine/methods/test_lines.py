"""`waiting_room` and `abandons` in `exact` and `near_exact`."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import expm

from sbc_engine import Scenario, solve
from sbc_engine.internal import FIELDS, METHODS, Labelling
from tests.sbc_engine import plain
from tests.sbc_engine.methods.test_near_exact import LIMITS
from tests.sbc_engine.rough_days import errors_against_exact, rough_day

TOLERANCES = {"exact": 1e-8, "near_exact": 1e-3}
BOTH = pytest.mark.parametrize("method", TOLERANCES)
RULES = list(FIELDS["abandons"].choices)
SIZE = 24


def generator(rate, servers, room, service_time, patience):
    states = np.arange(SIZE)
    leaving = np.minimum(states, servers) / service_time + (states - servers).clip(0) / patience
    matrix = np.diag(rate * (states[:-1] < servers + room), 1) + np.diag(leaving[1:], -1)
    return matrix - np.diag(matrix.sum(axis=1))


def fates(found, crews, room, service_time, patience):
    """Served, and gone, after some (servers, seconds) in turn, of one who finds these chances."""
    waiting, served, gone = found * (np.arange(SIZE) < crews[0][0] + room), 0.0, 0.0
    for servers, seconds in crews:
        served += waiting[:servers].sum()
        waiting[:servers] = 0
        matrix = np.zeros((SIZE + 1, SIZE + 1))
        matrix[:SIZE, :SIZE] = generator(0, servers, room, service_time, patience)
        matrix[:servers] = 0
        queue = np.arange(servers, SIZE)
        matrix[queue, SIZE] = 1 / patience
        matrix[queue, queue] -= 1 / patience
        *waiting, left = np.append(waiting, 0) @ expm(matrix * seconds)
        waiting, gone = np.array(waiting), gone + left
        served += waiting[:servers].sum()
        waiting[:servers] = 0
    return served, gone


def by_rule(rule, served, early, abandoned):
    """The service level, and the share counted."""
    counted = 1 - {"ignored": abandoned, "ignored_if_early": early}.get(rule, 0)
    return (served + early * (rule == "met_if_early")) / counted, counted


@BOTH
@pytest.mark.parametrize(("load", "servers"), [(8, 10), (30, 10), (900, 1000), (5, 0)])
def test_no_room_is_erlangs_loss_system(method, load, servers):
    scenario = Scenario(
        interval=600,
        arrivals=[load * 6] * 2,
        servers=servers,
        service_time=100,
        waiting_room=0,
        initial_in_system="steady",
    )
    result, lost = solve(scenario, method), float(plain.erlang_b(load, servers))
    assert_allclose(result.blocking, lost, atol=TOLERANCES[method])
    assert_allclose(result.service_level, 1 - lost, atol=TOLERANCES[method])
    assert_allclose(result.in_system, load * (1 - lost), TOLERANCES[method], 1e-9)
    assert_allclose(result[["mean_wait", "queue_length"]].to_dataarray(), 0, atol=1e-9)


@BOTH
@pytest.mark.parametrize("load", [2, 4, 7])
def test_it_settles_at_the_closed_form_with_a_room(method, load):
    servers, room = 4, 6
    weights = np.cumprod([1, *(load / np.minimum(np.arange(1, servers + room + 1), servers))])
    chances = weights / weights.sum()
    queue = chances[servers:] @ np.arange(room + 1)
    day = Scenario(
        interval="5h", arrivals=[load * 180] * 3, servers=4, service_time=100, waiting_room=room
    )
    for scenario in (day, replace(day, initial_in_system="steady")):
        result = solve(scenario, method).isel(time=1 if scenario is day else 0)
        assert result.blocking == approx(chances[-1], abs=TOLERANCES[method])
        assert result.queue_length == approx(queue, rel=3 * TOLERANCES[method])
        assert result.mean_wait == approx(queue / load * 100, rel=3 * TOLERANCES[method])


@pytest.mark.parametrize("room", [0, 3, 12])
def test_a_changing_day_against_matrix_exponentials(room):
    """The drop from 9 servers to 3 leaves more waiting than the room holds."""
    arrivals, servers, service_time, patience, within = [22, 9, 14], [9, 3, 6], 150, 200, 70
    state, expected = np.eye(SIZE)[11], []
    for now, (count, crew) in enumerate(zip(arrivals, servers, strict=True)):
        matrix = generator(count / 300, crew, room, service_time, patience)
        later, totals = [*servers, 6][now + 1 :], np.zeros(4)
        for time, weight in zip(*plain.gauss([0, 60, 300 - within, 300]), strict=True):
            found, rest = state @ expm(matrix * time), 300 - time
            first = [(crew, min(within, rest))] + [(later[0], within - rest)] * int(rest < within)
            whole = [(crew, rest), *((each, 300) for each in later), (6, 1e4)]
            served, early = fates(found, first, room, service_time, patience)
            abandoned = fates(found, whole, room, service_time, patience)[1]
            totals += weight * np.array([found[crew + room :].sum(), served, early, abandoned])
        expected.append(totals / 300)
        state = state @ expm(matrix * 300)
    blocked, served, early, abandoned = np.transpose(expected)
    day = Scenario(
        interval=300,
        arrivals=arrivals,
        servers=servers,
        service_time=service_time,
        patience=patience,
        answer_within=within,
        initial_in_system=11,
        waiting_room=room,
    )
    for method, tolerance in TOLERANCES.items():
        for rule in RULES:
            result = solve(replace(day, abandons=rule), method, sample="end")
            level, counted = by_rule(rule, served, early, abandoned)
            assert_allclose(result.blocking, blocked, atol=tolerance)
            assert_allclose(result.abandonment, abandoned, atol=tolerance)
            assert_allclose(result.service_level, level, atol=tolerance)
            assert ("counted" in result) == rule.startswith("ignored")
            if "counted" in result:
                assert_allclose(result.counted / arrivals, counted, atol=tolerance)


@BOTH
def test_a_room_that_never_fills_changes_nothing(method):
    scenario, arguments = rough_day(3, 10)
    roomy = solve(replace(scenario, waiting_room=100_000), method, **arguments)
    assert roomy.blocking.max() == 0
    plainly = solve(scenario, method, **arguments)
    xr.testing.assert_allclose(roomy.drop_vars("blocking"), plainly, rtol=1e-6)


@pytest.mark.parametrize(("servers", "days"), [(1, 25), (10, 25), (100, 15), (1000, 3)])
def test_near_exact_keeps_its_distance_on_rough_days(servers, days):
    for seed in range(days):
        scenario, arguments = rough_day(seed, servers, lines=True)
        errors = errors_against_exact(scenario, **arguments)
        assert all(errors[name] <= limit for name, limit in LIMITS.items()), (seed, errors)


@pytest.mark.parametrize(("seed", "servers"), [(133, 100), (109, 10)])
def test_steps_in_which_hardly_anybody_counts(seed, servers):
    """All are turned away from a line that nobody staffs; nearly all give up early."""
    scenario, arguments = rough_day(seed, servers, lines=True)
    errors = errors_against_exact(scenario, **arguments)
    assert all(errors[name] <= limit for name, limit in LIMITS.items()), errors


@BOTH
@pytest.mark.parametrize("rule", RULES)
def test_the_judge_of_staffing_gives_the_same_figures(method, rule):
    day = Scenario(
        interval=600,
        arrivals=[40, 70, 20],
        servers=[9, 10, 7],
        service_time=150,
        patience=90,
        waiting_room=4,
        abandons=rule,
    )
    batch, solved = Labelling(day).batch(), solve(day, method)
    stepper = METHODS[method].stepper(batch, False)
    state = stepper.starting(batch)
    for now in range(3):
        state, figures = stepper.step(now, state)
        assert figures.service_level == approx(float(solved.service_level[now]), abs=1e-6)
        assert figures.blocking == approx(float(solved.blocking[now]), abs=1e-6)
