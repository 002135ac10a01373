"""What must hold for any scenario, whatever the random numbers."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from sbc_engine import CustomerClass
from sbc_engine.internal import STANDARD_MEASURES
from sbc_engine.model.measures import MEASURES
from sbc_engine.solving import estimate_seconds
from tests.sbc_engine.methods.simulation.agreement import KERNELS, simulated
from tests.scenarios import reference_day

RUSH = {
    "interval": 900,
    "arrivals": [20, 45, 52, 18],
    "servers": [6, 10, 10, 5],
    "service_time": 180,
    "end_of_shift": "exhaustive",
}


def test_a_result_does_not_depend_on_the_batch():
    changes = {"service_cv": [1, 0.5, 1, 1, 2], "service_time": [100, 180, 400, 20, 180]}
    batch = {name: xr.DataArray(values, dims="case") for name, values in changes.items()}
    together = simulated(RUSH | batch, replications=100)
    for case in range(5):
        own = {name: values[case] for name, values in changes.items()}
        alone = simulated(RUSH | own, replications=100)
        xr.testing.assert_equal(together.isel(case=case, drop=True), alone)


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_result_does_not_depend_on_the_other_measures_asked_for(kernel):
    everything = simulated(RUSH, kernel, 100)
    for name in STANDARD_MEASURES:
        alone = simulated(RUSH, kernel, 100, measures=[name])
        xr.testing.assert_equal(alone, everything[list(alone.data_vars)])


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_seed_alone_decides_the_random_numbers(kernel):
    first, again, other = (simulated(RUSH, kernel, 100, seed=s) for s in (1, 1, 2**63 - 1))
    xr.testing.assert_equal(first, again)
    assert (first.in_system != other.in_system).all()


@pytest.mark.parametrize("replications", [2, 63, 65, 200])
def test_exactly_the_replications_asked_for_count(replications):
    result = simulated(RUSH, replications=replications, sample="end")
    share = result.delay_probability.values
    np.testing.assert_allclose(share * replications, np.rint(share * replications), atol=1e-9)
    error = np.sqrt(share * (1 - share) / (replications - 1))
    np.testing.assert_allclose(result.delay_probability_se, error, atol=1e-8)


def test_neighbouring_scenarios_share_their_luck():
    servers = xr.DataArray([[6, 10, 10, 5], [7, 10, 10, 5]], dims=("plan", "time"))
    results = [simulated(RUSH | {"servers": servers}, replications=64, seed=s) for s in range(40)]
    queues = np.array([result.queue_length.values[:, -1] for result in results])
    assert np.corrcoef(queues.T)[0, 1] > 0.9


def magnitudes(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@given(
    arrivals=st.lists(magnitudes(-9, 3), min_size=3, max_size=3),
    servers=st.lists(st.sampled_from([0, 1, 7, 300, 1_000_000]), min_size=3, max_size=3).filter(
        any
    ),
    service_time=magnitudes(-3, 12),
    patience=st.none() | magnitudes(-6, 15),
    service_cv=st.sampled_from([1, 1, 1, 0, 5]),
    end_of_shift=st.sampled_from(["preemptive", "exhaustive"]),
    initial_in_system=st.sampled_from([0, 2000]),
)
def test_measures_stay_in_range(**fields):
    result = simulated(fields | {"interval": 600}, replications=8, step=300)
    for name in STANDARD_MEASURES:
        measure = MEASURES[name]
        defined = np.repeat(fields["servers"], 2) > 0 if name == "utilization" else slice(None)
        values, errors = result[name].values[defined], result[f"{name}_se"].values[defined]
        assert np.isfinite(values + errors).all() and (values >= 0).all(), name
        assert measure.units != "1" or (values <= 1).all(), name
    assert (result.service_level + result.abandonment <= 1 + 1e-9).all()
    assert (result.queue_length <= result.in_system + 1e-9).all()


@given(
    arrivals=st.lists(st.just(0) | magnitudes(-9, 2.5), min_size=3, max_size=3),
    servers=st.lists(st.sampled_from([0, 1, 7, 1_000_000]), min_size=3, max_size=3),
    service_time=magnitudes(-3, 12),
    patience=st.none() | magnitudes(-6, 15),
    service_cv=st.sampled_from([1, 0, 5]),
    end_of_shift=st.sampled_from(["preemptive", "exhaustive"]),
    initial_in_system=st.sampled_from([0, 200]),
    waiting_room=st.sampled_from([None, 0, 1, 500]),
    redial=st.sampled_from([0, 0.5, 1]),
    redial_after=magnitudes(1, 9),
    abandons=st.sampled_from(["missed", "ignored", "ignored_if_early", "met_if_early"]),
    urgent=st.sampled_from([0, 1e-9, 0.5, 1]),
)
def test_every_attempt_has_one_fate(urgent, **fields):
    classes = {"a": CustomerClass(urgent, 60, "inf"), "b": CustomerClass(1 - urgent)}
    names = ["service_level", "abandonment", "blocking", "attempts", "counted", "class_mean_wait"]
    fields |= {"interval": 600, "classes": classes}
    result = simulated(fields, replications=4, step=300, measures=names)
    assert (result.attempts >= np.repeat(fields["arrivals"], 2) / 2 * (1 - 1e-12)).all()
    assert (result.counted <= result.attempts * (1 + 1e-12)).all()
    assert (result.class_mean_wait.notnull() == (result.class_attempts > 0)).all()
    tried = result.isel(time=result.counted.values > 0)
    unserved = tried.blocking + tried.abandonment * (fields["abandons"] != "met_if_early")
    assert (tried.service_level * tried.counted / tried.attempts + unserved <= 1 + 1e-9).all()
    assert all(np.isfinite(tried[f"{name}_se"]).all() for name in names[:-1])


def test_the_estimate_follows_the_work():
    def seconds(replications=64_000, measures=None, **changes):
        day = reference_day(**changes)
        return estimate_seconds(day, "simulation", replications=replications, measures=measures)

    assert (
        seconds(measures=["in_system"]) < seconds() < seconds(patience=200) < seconds(service_cv=2)
    )
    assert seconds(service_cv=2) < seconds(patience=200, redial=0.1, redial_after=60)
    assert seconds(128_000) == pytest.approx(2 * seconds(), rel=0.01)
    assert seconds(arrivals=np.full((3, 15), 300)) == pytest.approx(
        3 * seconds(arrivals=[300] * 15)
    )
    assert 0 < seconds(servers=0) < np.inf
