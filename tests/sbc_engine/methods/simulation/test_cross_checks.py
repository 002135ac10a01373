"""`simulation`, `exact` and a plain simulation share no code, so each checks the other two."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbc_engine import Scenario, solve
from sbc_engine.internal import STANDARD_MEASURES
from sbc_engine.model.measures import MEASURES
from tests.sbc_engine.methods.simulation.agreement import assert_agrees, assert_matches, simulated
from tests.sbc_engine.methods.simulation.plain import plain_simulation

AWKWARD_DAY = {
    "interval": 300,
    "arrivals": [7, 12, 3, 8, 4],
    "servers": [4, 2, 0, 5, 1],
    "service_time": [120, 200, 150, 90, 160],
    "answer_within": 100,
    "initial_in_system": 3,
}
every_rule = pytest.mark.parametrize("end_of_shift", ["preemptive", "exhaustive"])
every_temper = pytest.mark.parametrize("patience", [None, 250])


@every_rule
@every_temper
def test_both_solvers_match_the_plain_simulation(end_of_shift, patience):
    fields = AWKWARD_DAY | {"end_of_shift": end_of_shift, "patience": patience}
    result, exact = simulated(fields), solve(Scenario(**fields), "exact")
    figures = plain_simulation(1500, **fields)
    for name in STANDARD_MEASURES:
        mean, error = figures[name]
        assert_agrees(result, name, mean, error)
        defined = ~np.isnan(mean)
        assert defined.sum() >= 4 and np.array_equal(exact[name].notnull(), defined), name
        assert (abs(exact[name].values - mean) <= 4.5 * error + 1e-6)[defined].all(), name


@every_rule
@every_temper
@pytest.mark.parametrize("service_cv", [0.3, 1.8])
def test_general_service_matches_the_plain_simulation(end_of_shift, patience, service_cv):
    changes = {"end_of_shift": end_of_shift, "patience": patience, "service_cv": service_cv}
    result = simulated(AWKWARD_DAY | changes)
    assert_matches(result, plain_simulation(1000, **(AWKWARD_DAY | changes)))


@st.composite
def scenarios(draw, steady_service):
    count = draw(st.integers(1, 5))

    def each(values):
        return draw(st.lists(values, min_size=count, max_size=count))

    servers = each(st.integers(0, 12))
    servers[draw(st.integers(0, count - 1))] += 1
    service_time = each(st.sampled_from([60, 150, 400, 1500]))
    return {
        "interval": 600,
        "arrivals": each(st.sampled_from([0, 0.5, 4, 15, 40])),
        "servers": servers,
        "service_time": service_time[0] if steady_service else service_time,
        "patience": draw(st.sampled_from([None, None, 20, 300, 5000])),
        "answer_within": draw(st.sampled_from([0, 20, 250, 1400])),
        "end_of_shift": draw(st.sampled_from(["preemptive", "exhaustive"])),
        "when_closed": draw(st.sampled_from(["finish", "wait"])),
        "initial_in_system": draw(st.sampled_from([0, 3, 25])),
        "waiting_room": draw(st.sampled_from([None, None, 0, 4])),
        "abandons": draw(st.sampled_from(["missed", "ignored_if_early", "met_if_early"])),
    }


@pytest.mark.parametrize(
    ("kernel", "replications"), [("ticks", 20_000), ("customers", 5000), ("events", 2000)]
)
@given(data=st.data(), step=st.sampled_from([600, 200]), sample=st.sampled_from(["mean", "end"]))
def test_generated_scenarios_match_exact(kernel, replications, data, step, sample):
    fields = data.draw(scenarios(steady_service=kernel == "customers"))
    exact = solve(Scenario(**fields), "exact", step=step, sample=sample)
    result = simulated(fields, kernel, replications, step=step, sample=sample)
    for name in exact.data_vars:
        measure = MEASURES[name]
        size = np.max(fields["service_time"]) if measure.units == "s" else 1
        size = max(fields["arrivals"]) if measure.is_count else size
        assert_agrees(result, name, exact[name], unseen=10 * size / replications)


@every_rule
def test_waits_of_many_intervals_match_exact(end_of_shift):
    """The queue is long enough for probes to leap over intervals."""
    fields = {
        "interval": 300,
        "arrivals": [30] * 10 + [2] * 50,
        "servers": [4, 9, 0, 6, 2] * 12,
        "service_time": [50, 70, 90] * 20,
        "answer_within": 7500,
        "initial_in_system": 500,
        "end_of_shift": end_of_shift,
    }
    result, exact = simulated(fields, replications=10_000), solve(Scenario(**fields), "exact")
    assert exact.mean_wait.max() > 20 * 300
    assert_agrees(result, "mean_wait", exact.mean_wait, unseen=300 / 10_000)
    assert_agrees(result, "service_level", exact.service_level, unseen=1e-3)
