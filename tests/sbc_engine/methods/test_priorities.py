"""Classes in `exact` and `near_exact`."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from sbc_engine import CustomerClass, Scenario, ScenarioError, solve
from tests.sbc_engine import plain
from tests.sbc_engine.methods.test_near_exact import LIMITS
from tests.sbc_engine.rough_days import errors_against_exact, rough_day

TOLERANCES = {"exact": 1e-7, "near_exact": 1e-3}
BOTH = pytest.mark.parametrize("method", TOLERANCES)
SHARES = {"red": 0.2, "amber": 0.5, "green": 0.3}
TRIAGE = {name: CustomerClass(share) for name, share in SHARES.items()}
DAY = Scenario(interval=600, arrivals=[20, 35, 10], servers=[5, 7, 4], service_time=150)


@BOTH
@pytest.mark.parametrize(("load", "servers"), [(0.8, 1), (8.5, 10), (92, 100)])
def test_cobhams_formula(method, load, servers):
    scenario = Scenario(
        interval="10h",
        arrivals=[load * 600] * 3,
        servers=servers,
        service_time=60,
        initial_in_system="steady",
        classes=TRIAGE,
    )
    result = solve(scenario, method).isel(time=0)
    delay = float(plain.erlang_c_measures(load, servers, 60)["delay_probability"])
    spare = 1 - np.cumsum([0, *SHARES.values()]) * load / servers
    waits = delay * 60 / servers / (spare[:-1] * spare[1:])
    assert_allclose(result.class_mean_wait, waits, 3 * TOLERANCES[method])
    first = 1 - delay * np.exp(-servers * spare[1] * 20 / 60)
    assert_allclose(result.class_service_level.sel(customer_class="red"), first, TOLERANCES[method])


@pytest.mark.parametrize("seed", range(25))
def test_one_class_is_first_come_first_served(seed):
    scenario, arguments = rough_day(seed, 6, lines=True)
    scenario = replace(scenario, waiting_room=None)
    expected = solve(scenario, "exact", **arguments)
    result = solve(replace(scenario, classes={"all": CustomerClass(1)}), "exact", **arguments)
    xr.testing.assert_allclose(result[list(expected)], expected, rtol=1e-6, atol=1e-6)
    assert_allclose(result.class_mean_wait[0], expected.mean_wait, 1e-6, 1e-6)


def test_two_classes_against_their_joint_chain():
    """By the number present and the urgent who wait, with servers who only ever join."""
    arrivals, servers, shares, within, size = [5, 9, 3], [1, 2, 4], [0.6, 0.2, 0.5], 130, 19
    service, giving_up = 1 / 150, 1 / 200
    states = [(present, urgent) for present in range(size) for urgent in range(present + 1)]
    index = {state: place for place, state in enumerate(states)}

    def joint(now):
        crew, rate = servers[now], arrivals[now] / 300
        matrix = np.zeros((len(states),) * 2)
        for (present, urgent), place in index.items():
            waiting = max(present - crew, 0)
            for target, flow in (
                ((present + 1, urgent + (present >= crew)), rate * shares[now]),
                ((present + 1, urgent), rate * (1 - shares[now])),
                ((present - 1, max(urgent - 1, 0)), min(present, crew) * service),
                ((present - 1, urgent - 1), urgent * giving_up),
                ((present - 1, urgent), max(waiting - urgent, 0) * giving_up),
            ):
                if target in index:
                    matrix[place, index[target]] += flow
        return matrix - np.diag(matrix.sum(axis=1))

    def follow(ahead, now, rest, limit, overtaken):
        """Those still waiting at the limit, and those gone, by their place in the queue."""
        gone, places = 0.0, np.arange(size)
        while limit > 0:
            rising = arrivals[now] * shares[now] / 300 if overtaken and now < 3 else 0
            falling = servers[min(now, 2)] * service + places * giving_up
            matrix = np.zeros((size + 1, size + 1))
            matrix[places[:-1], places[1:]] = rising
            matrix[places[1:], places[:-1]] = falling[1:]
            matrix[places, places] = -rising - falling - giving_up
            matrix[places, size] = giving_up
            after = np.append(ahead, 0) @ expm(matrix * min(rest, limit))
            ahead, gone, limit, now = after[:-1], gone + after[-1], limit - rest, now + 1
            rest = 300 if now < 3 else 1e4
            if limit > 0 and now < 3:
                joining = servers[now] - servers[now - 1]
                ahead = np.append(ahead[joining:], np.zeros(joining))
        return ahead.sum(), gone

    chances, expected = np.eye(len(states))[0], np.zeros((2, 2, 3))
    present, urgent = np.transpose(states)
    for now, crew in enumerate(servers):
        taken = np.maximum(urgent - crew + servers[max(now - 1, 0)], 0)
        moved = [index[state] for state in zip(present, taken, strict=True)]
        chances, matrix = np.bincount(moved, chances, len(states)), joint(now)
        path = solve_ivp(
            lambda _, p, q: p @ q,
            (0, 300),
            chances,
            "DOP853",
            args=[matrix],
            dense_output=True,
            rtol=1e-10,
            atol=1e-13,
        ).sol
        for time, weight in zip(*plain.gauss([0, 300 - within, 300]), strict=True):
            found = path(time) * (present >= crew)
            for rank, before in enumerate((urgent, (present - crew).clip(0))):
                ahead = np.bincount(before, found, size)
                missed = sum(follow(ahead, now, 300 - time, within, rank))
                gone = follow(ahead, now, 300 - time, 1e4, rank)[1]
                expected[:, rank, now] += weight / 300 * np.array([1 - missed, gone])
        chances = path(300)

    scenario = Scenario(
        interval=300,
        arrivals=arrivals,
        servers=servers,
        service_time=150,
        patience=200,
        answer_within=within,
        classes={"a": CustomerClass(shares), "b": CustomerClass(1 - np.array(shares))},
    )
    for method, tolerance in (("exact", 2e-6), ("near_exact", 1e-4)):  # The plain chain is cut off.
        result = solve(scenario, method)
        assert_allclose(result.class_service_level, expected[0], atol=tolerance)
        assert_allclose(result.class_abandonment, expected[1], atol=tolerance)
        whole = shares * expected[0, 0] + (1 - np.array(shares)) * expected[0, 1]
        assert_allclose(result.service_level, whole, atol=tolerance)


@pytest.mark.parametrize(
    "fields",
    [
        {"initial_in_system": 14, "abandons": "ignored_if_early", "patience": 300},
        {"initial_waiting": 6, "end_of_shift": "exhaustive", "availability": 0.9},
        {"initial_in_system": "steady", "patience": 200, "abandons": "ignored"},
        {"servers": [5, 0, 8], "abandons": "met_if_early", "patience": 900},
    ],
)
def test_against_simulation_as_servers_leave(fields):
    classes = {
        "a": CustomerClass([0.2, 0.5, 0.3], answer_within=30),
        "b": CustomerClass(0.3, answer_within=700),
        "c": CustomerClass([0.5, 0.2, 0.4]),
    }
    scenario = replace(DAY, **{"servers": [7, 3, 5], "classes": classes} | fields)
    ours = solve(scenario, "exact", step=300)
    theirs = solve(scenario, "simulation", step=300, replications=10_000)
    for name in ours:
        # A share that no replication saw has no standard error.
        allowed = 4 * theirs[f"{name}_se"] + 2e-4
        assert not (abs(ours[name] - theirs[name]) > allowed).any(), name


@pytest.mark.parametrize(("servers", "days"), [(1, 15), (10, 15), (100, 4)])
def test_near_exact_keeps_its_distance_on_rough_days(servers, days):
    for seed in range(days):
        scenario, arguments = rough_day(seed, servers, classes=True)
        errors = errors_against_exact(scenario, **arguments)
        assert all(errors[name] <= limit for name, limit in LIMITS.items()), (seed, errors)


@BOTH
def test_a_class_is_undefined_where_none_of_it_arrives(method):
    classes = {"a": CustomerClass([0.5, 0, 1]), "b": CustomerClass([0.5, 1, 0])}
    result = solve(replace(DAY, classes=classes), method)
    assert result.class_mean_wait.isnull().values.tolist() == [[0, 1, 0], [0, 0, 1]]
    assert_allclose(result.mean_wait[1:], result.class_mean_wait.sum("customer_class")[1:])


@BOTH
@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"classes": TRIAGE, "waiting_room": 5}, "together with a waiting_room"),
        ({"classes": {"a": CustomerClass(1, service_time=60)}}, "their own service_time"),
        ({"classes": {"a": CustomerClass(1, patience=60)}}, "or patience"),
    ],
)
def test_other_classes_are_left_to_simulation(method, fields, reason):
    scenario = replace(DAY, **fields)
    with pytest.raises(ScenarioError, match=f'{reason}.*Use the method "simulation"'):
        solve(scenario, method)
    assert solve(scenario, "auto", replications=2).attrs["method"] == "simulation"
    assert solve(replace(DAY, classes=TRIAGE), "auto").attrs["method"] == "near_exact"
