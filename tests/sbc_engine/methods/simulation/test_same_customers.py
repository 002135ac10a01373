"""With one seed, plans that differ only in servers meet the same customers."""

import numpy as np
import pytest
import xarray as xr

from sbc_engine import CustomerClass, Scenario, solve
from sbc_engine.internal import STANDARD_MEASURES
from sbc_engine.methods import simulation
from sbc_engine.model.batch import Request
from sbc_engine.model.labelling import Labelling
from tests.sbc_engine.methods.simulation.agreement import KERNELS, simulated
from tests.scenarios import reference_day

DAY = {"interval": 900, "arrivals": [20, 45, 52, 18], "service_time": 180, "service_cv": 0.8}
TWO = {"a": CustomerClass(0.3, service_time=300), "b": CustomerClass(0.7)}


def plans(*servers):
    return {"servers": xr.DataArray(list(servers), dims=("plan", "time"))}


@pytest.mark.parametrize("start", [0, "steady"])
@pytest.mark.parametrize(
    "changes", [{}, {"classes": TWO}, {"patience": 60, "redial": 0.9, "redial_after": 20}]
)
def test_once_an_early_shortage_is_over_the_days_are_the_same(changes, start):
    fields = DAY | plans([6, 99, 99, 5], [9, 99, 99, 5]) | {"initial_in_system": start} | changes
    short, ample = simulated(fields | {"service_cv": 0.3}, replications=50).queue_length.values
    assert short[0] > ample[0]
    assert short[3] == pytest.approx(ample[3], rel=1e-9) and short[3] > 0


def test_patient_customers_bring_the_same_work_whatever_the_plan():
    fields = DAY | {"arrivals": [20, 45, 52, *[0] * 9], "classes": TWO}
    result = simulated(fields | plans([4] * 12, [9, 2, 0] * 4), replications=5)
    served = (result.in_system - result.queue_length).sum("time").values
    assert served[0] == pytest.approx(served[1], rel=1e-9)


def test_another_server_lengthens_no_wait():
    for seed in range(20):
        result = simulated(DAY | plans([9] * 4, [10] * 4), replications=2, seed=seed)
        assert (result.mean_wait[1] <= result.mean_wait[0]).all()


@pytest.mark.parametrize("sample", ["mean", "end"])
@pytest.mark.parametrize("patience", [None, 200])
def test_both_kernels_that_follow_customers_give_each_the_same_fate(patience, sample):
    fields = DAY | {"servers": [6, 10, 0, 9], "patience": patience, "initial_in_system": 9}
    fields |= {"availability": 0.85}
    in_turn, by_events = (
        simulated(fields | more, replications=200, step=300, sample=sample)
        for more in ({}, KERNELS["events"])
    )
    for name in STANDARD_MEASURES:
        np.testing.assert_allclose(in_turn[name], by_events[name], atol=1e-9, err_msg=name)


def test_exponential_customers_are_followed_on_request():
    batch = Labelling(reference_day(**plans([200] * 15, [300] * 15))).batch()
    request = Request(1, False, ("in_system",), None, replications=5, seed=3)
    present = simulation.simulate(batch, request, same_customers=True)["in_system"]
    np.testing.assert_allclose(present[0], present[1], rtol=1e-9)


@pytest.mark.parametrize("end_of_shift", ["preemptive", "exhaustive"])
def test_followed_exponential_customers_go_at_the_rate_of_the_moment(end_of_shift):
    fields = {"servers": [9, 3, 0, 9], "service_time": [300, 900, 600, 60], "service_cv": 1}
    scenario = Scenario(**DAY | fields, patience=500, end_of_shift=end_of_shift)
    request = Request(1, False, ("in_system", "mean_wait"), None, replications=5000, seed=0)
    columns = simulation.simulate(Labelling(scenario).batch(), request, same_customers=True)
    exact = solve(scenario, "exact")
    for name in request.measures:
        assert (abs(columns[name] - exact[name].values) < 4.5 * columns[f"{name}_se"]).all()
