"""A limited room, redials, the rules for abandons and classes: alone, and all together."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

from sbc_engine import CustomerClass, Scenario, ScenarioError, solve
from tests.sbc_engine.methods.simulation.agreement import (
    KERNELS,
    assert_agrees,
    assert_matches,
    simulated,
)
from tests.sbc_engine.methods.simulation.plain import plain_simulation
from tests.sbc_engine.redial_chain import redial_chain

RULES = ["missed", "ignored", "ignored_if_early", "met_if_early"]
STEADY = {"interval": 600, "service_time": 60, "initial_in_system": "steady"}
DAY = {
    "interval": 300,
    "arrivals": [7, 12, 3, 0, 8, 0, 4],
    "servers": [4, 2, 0, 0, 5, 2, 1],
    "service_time": [120, 200, 150, 150, 90, 100, 160],
    "answer_within": 100,
    "initial_in_system": 7,
}
TRIAGE = {
    "red": CustomerClass([0.2, 0.3, 0.3, 0.2, 0, 0.2, 0.3], 250, math.inf, 30),
    "amber": CustomerClass([0.3, 0.3, 0.3, 0.4, 0.5, 0.4, 0.4], patience=500),
    "green": CustomerClass([0.5, 0.4, 0.4, 0.4, 0.5, 0.4, 0.3], 60, answer_within=400),
}


def stationary(load, servers, most, giving_up=0.0):
    """The chances of 0 to `most` present; rates are in services of one server."""
    leaving = [min(n, servers) + max(n - servers, 0) * giving_up for n in range(1, most + 1)]
    masses = np.cumprod([1, *(load / np.array(leaving))])
    return masses / masses.sum()


@pytest.mark.parametrize("kernel", ["ticks", "events"])
@pytest.mark.parametrize(("load", "room"), [(2.5, 4), (3, 20), (6, 5)])
def test_a_limited_room_is_m_m_c_k(kernel, load, room):
    fields = STEADY | {"arrivals": [10 * load], "servers": 3, "waiting_room": room}
    result = simulated(fields | {"answer_within": 45}, kernel, 4000)
    masses = stationary(load, 3, 3 + room)
    queue = masses[3:] @ np.arange(room + 1)
    in_time = masses[:3].sum() + masses[3:-1] @ stats.gamma.cdf(45, 1 + np.arange(room), scale=20)
    assert_agrees(result, "blocking", masses[-1])
    assert_agrees(result, "queue_length", queue)
    assert_agrees(result, "mean_wait", queue * 60 / load)
    assert_agrees(result, "service_level", in_time)
    assert_agrees(result, "abandonment", 0)


@pytest.mark.parametrize("service_cv", [0, 1, 1.5])
def test_no_room_is_erlang_b_whatever_the_service_times(service_cv):
    fields = STEADY | {"arrivals": [50], "servers": 6, "waiting_room": 0, "service_cv": service_cv}
    result, lost = simulated(fields, replications=4000), stationary(5, 6, 6)[-1]
    assert_agrees(result, "blocking", lost)
    assert_agrees(result, "service_level", 1 - lost)
    assert_agrees(result, "mean_wait", 0)


@pytest.mark.parametrize("kernel", ["jumps", "customers", "events"])
@pytest.mark.parametrize("abandons", RULES)
def test_the_rules_for_abandons_in_erlang_a(kernel, abandons):
    rate, capacity, patience, threshold = 4 / 60, 3 / 60, 90, 30
    masses = stationary(4, 3, 80, 60 / patience)

    def offered(wait):  # The density of the wait of somebody who would never give up.
        exponent = rate * patience * -math.expm1(-wait / patience) - capacity * wait
        return rate * masses[2] * math.exp(exponent)

    def mean_of(function):
        parts = ((0, threshold), (threshold, np.inf))
        return sum(integrate.quad(lambda t: offered(t) * function(t), *part)[0] for part in parts)

    met = masses[:3].sum() + mean_of(lambda wait: (wait < threshold) * math.exp(-wait / patience))
    gone = mean_of(lambda wait: -math.expm1(-wait / patience))
    early = mean_of(lambda wait: -math.expm1(-min(wait, threshold) / patience))
    kept = 1 - {"ignored": gone, "ignored_if_early": early}.get(abandons, 0)

    fields = STEADY | {"arrivals": [40], "servers": 3, "patience": patience, "abandons": abandons}
    measures = ["service_level", "abandonment", "counted"]
    result = simulated(fields | {"answer_within": threshold}, kernel, 3000, measures=measures)
    assert_agrees(result, "service_level", (met + early * (abandons == "met_if_early")) / kept)
    assert_agrees(result, "abandonment", gone)
    assert_agrees(result, "counted", 40 * kept)


@pytest.mark.parametrize(
    "changes",
    [
        {"patience": 100, "abandons": "ignored"},
        {"waiting_room": 0, "redial": 1},
        {"patience": 200, "waiting_room": 2, "abandons": "ignored_if_early"},
    ],
)
def test_redials_match_the_two_dimensional_chain(changes):
    fields = {"interval": 300, "arrivals": [5, 0, 0, 3], "servers": [2, 1, 0, 3]}
    fields |= {"service_time": 120, "redial": 0.7, "redial_after": 250} | changes
    result = simulated(fields | {"when_closed": "wait"}, replications=40_000)
    chain = redial_chain(**fields, most=(6 if "waiting_room" in changes else 18, 18))
    assert result.attempts[1] > 0.3 and result.attempts[2] == 0
    assert_matches(result, {name: (values, 0) for name, values in chain.items()})


@pytest.mark.parametrize(("servers", "service_cv"), [(1, 0.5), (1, 1.5), (4, 1)])
def test_classes_wait_as_cobham_says(servers, service_cv):
    shares = np.array([0.1, 0.2, 0.05, 0.15, 0.1, 0.1, 0.2, 0.1])
    services = np.array([90, 30, 60, 45, 120, 60, 50, 70]) if servers == 1 else np.full(8, 60)
    rates = shares * 0.7 * servers / (shares @ services)
    until_free = rates @ services**2 * (1 + service_cv**2) / 2
    if servers > 1:
        until_free = stationary(0.7 * servers, servers, 200)[servers:].sum() * 60 / servers
    spare = 1 - np.append(0, np.cumsum(rates * services)) / servers
    waits = until_free / (spare[:-1] * spare[1:])

    classes = {f"c{k}": CustomerClass(shares[k], services[k]) for k in range(8)}
    fields = STEADY | {"interval": 30_000, "arrivals": [30_000 * rates.sum()], "servers": servers}
    result = simulated(fields | {"classes": classes, "service_cv": service_cv}, replications=1000)
    assert (result.class_mean_wait_se.values[:, 0] < 0.04 * waits).all()
    assert_agrees(result, "class_mean_wait", waits[:, None])
    assert_agrees(result, "mean_wait", shares @ waits)


@pytest.mark.parametrize("kernel", KERNELS)
def test_one_class_is_no_classes(kernel):
    own = {"service_time": 170, "patience": 300, "answer_within": 45}
    plain = simulated(DAY | own, kernel, 100)
    result = simulated(DAY | {"classes": {"all": CustomerClass(1, **own)}}, kernel, 100)
    xr.testing.assert_equal(result[list(plain.data_vars)], plain)
    np.testing.assert_array_equal(result.class_service_level[0], plain.service_level)


@pytest.mark.parametrize(
    "changes",
    [
        {"classes": TRIAGE},
        {"classes": TRIAGE, "waiting_room": 3, "end_of_shift": "exhaustive", "service_cv": 0.5},
        {"classes": TRIAGE, "waiting_room": 4, "redial": 0.6, "abandons": "ignored_if_early"},
        {"classes": TRIAGE, "redial": 0.8, "abandons": "met_if_early", "service_cv": 1.6}
        | {"availability": 0.65, "concurrency": 2, "when_closed": "wait"},
        {"waiting_room": 1, "redial": 0.5, "abandons": "ignored", "service_cv": 0.4}
        | {"availability": 0.7, "end_of_shift": "exhaustive", "when_closed": "wait"},
        {"waiting_room": 2, "abandons": "ignored", "end_of_shift": "exhaustive"},
        {"availability": 0.55, "abandons": "ignored_if_early", "service_cv": 0.4},
    ],
)
def test_features_combine_as_in_the_plain_simulation(changes):
    fields = DAY | {"patience": 250, "redial_after": 200} | changes
    result, figures = simulated(fields, replications=10_000), plain_simulation(1000, **fields)
    assert_matches(result, figures, unseen=2e-3)


def test_a_rare_class_keeps_out_those_who_would_overtake_it():
    """With one place to wait, whoever has it is served next, however little urgent."""
    classes = {"many": CustomerClass(1 - 1e-9), "rare": CustomerClass(1e-9)}
    fields = STEADY | {"arrivals": [9] * 20, "servers": 1, "waiting_room": 1, "classes": classes}
    rare = simulated(fields, replications=200).class_mean_wait.sel(customer_class="rare")
    assert rare.mean() == pytest.approx(stationary(0.9, 1, 2)[1] * 60, rel=0.15)


def test_the_classes_add_up_to_everybody():
    fields = DAY | {"classes": TRIAGE, "patience": 250, "abandons": "ignored"}
    result = simulated(fields | {"redial": 0.5, "redial_after": 100}, replications=300)
    for name, count in (("service_level", "counted"), ("mean_wait", "attempts")):
        totals = (result[f"class_{name}"] * result[f"class_{count}"]).sum("customer_class")
        xr.testing.assert_allclose(totals / result[count], result[name])
        xr.testing.assert_allclose(result[f"class_{count}"].sum("customer_class"), result[count])


@pytest.mark.parametrize(
    "changes",
    [
        {"waiting_room": 2},
        {"service_cv": 0.5},
        {"waiting_room": 3, "redial": 0.7, "redial_after": 200, "classes": TRIAGE},
    ],
)
def test_standard_errors_are_the_spread_between_seeds(changes):
    scenario = Scenario(**DAY | {"patience": 250, "abandons": "ignored_if_early"} | changes)
    runs = [solve(scenario, "simulation", replications=200, seed=seed) for seed in range(150)]
    for name in (name for name in runs[0].data_vars if not name.endswith("_se")):
        spread = np.std([run[name].values for run in runs], axis=0, ddof=1)
        claimed = np.mean([run[f"{name}_se"].values ** 2 for run in runs], axis=0) ** 0.5
        noisy = spread > 1e-9
        assert not (claimed[~noisy] > 1e-6).any(), name
        assert 0.88 < np.mean(claimed[noisy] / spread[noisy]) < 1.15, name


def test_a_result_does_not_depend_on_the_features_of_its_neighbours():
    changes = {"waiting_room": [np.inf, 2, np.inf, 0], "redial": [0, 0, 0.5, 0.9]}
    changes |= {"service_cv": [1, 1, 1, 2]}
    fields = DAY | {"patience": 200, "redial_after": 100, "abandons": "ignored"}
    batch = {name: xr.DataArray(values, dims="case") for name, values in changes.items()}
    together = simulated(fields | batch, replications=100)
    for case in range(4):
        own = {name: values[case] for name, values in changes.items()}
        alone = simulated(fields | own, replications=100)
        xr.testing.assert_equal(together.isel(case=case)[list(alone.data_vars)], alone)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"redial": 1, "redial_after": 1e-6, "waiting_room": 0}, "redials.*lengthen redial_after"),
        ({"arrivals": [1e8], "classes": dict.fromkeys("ab", CustomerClass(0.5))}, "at once"),
        (
            {"redial": 1, "redial_after": 60, "patience": 60, "initial_in_system": "steady"},
            "steady state",
        ),
    ],
)
def test_what_would_never_end_or_never_fit_is_refused(changes, message):
    fields = {"interval": 3600, "arrivals": [500], "servers": 2, "service_time": 60}
    with pytest.raises(ScenarioError, match=message):
        simulated(fields | changes)
