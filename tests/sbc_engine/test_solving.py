"""What holds for every method: labels, batches, ranges and refusals."""

import datetime
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from sbc_engine import Scenario, ScenarioError, deviation, solve
from sbc_engine.internal import STANDARD_MEASURES
from sbc_engine.methods.table import METHODS
from sbc_engine.model.measures import MEASURES, overall
from sbc_engine.solving import inputs_by_step
from tests.sbc_engine.strategies import scenarios

MORNING = Scenario(
    interval="15min", arrivals=[20, 45, 52, 18], servers=[6, 10, 12, 5], service_time="3min"
)
CALCULATED = [name for name in METHODS if name != "simulation"]


def takes_patience(method):
    return METHODS[method].knows("patience")


@pytest.mark.parametrize("method", CALCULATED)
def test_a_batch_equals_its_members_to_the_bit(method):
    scale = xr.DataArray(np.linspace(0.2, 1.3, 35), coords={"scale": np.arange(35)})
    service = xr.DataArray(["70s", "3min", "20min"], coords={"pace": ["quick", "usual", "slow"]})
    patience = xr.DataArray([np.inf, 100 if takes_patience(method) else np.inf], dims="mood")
    batch = replace(
        MORNING, arrivals=scale * MORNING.arrivals, service_time=service, patience=patience
    )
    result = solve(batch, method, step="5min")
    assert result.in_system.dims == ("scale", "pace", "mood", "time")
    assert result.isel(mood=1).to_dataarray().notnull().all()  # NaN would equal NaN below.
    for index, pace, mood in [(0, "quick", 0), (20, "usual", 1), (22, "usual", 0), (34, "slow", 0)]:
        member = replace(
            MORNING,
            arrivals=scale[index] * MORNING.arrivals,
            service_time=service.sel(pace=pace),
            patience=patience[mood],
        )
        for name, values in solve(member, method, step="5min").items():
            assert_array_equal(result[name].sel(scale=index, pace=pace, mood=mood), values)


@pytest.mark.parametrize("method", CALCULATED)
@given(scenario=scenarios(), sample=st.sampled_from(["mean", "end"]))
def test_measures_stay_in_range(method, scenario, sample):
    carries = METHODS[method].knows("initial_in_system")
    scenario = scenario if carries else replace(scenario, initial_in_system=0)
    scenario = scenario if takes_patience(method) else replace(scenario, patience=None)
    result = solve(scenario, method, sample=sample)
    for name in STANDARD_MEASURES:
        measure = MEASURES[name]
        values = result[name].values
        assert not (values < 0).any() and not (measure.units == "1" and (values > 1 + 1e-12).any())
        undefined = np.zeros(len(values), bool)
        if measure.per_customer or name == "utilization":
            undefined = (scenario.arrivals if measure.per_customer else scenario.servers) == 0
        assert np.isnan(values[undefined]).all()
        if carries and method != "mol":
            assert not np.isnan(values[~undefined]).any(), name


@pytest.mark.parametrize("method", CALCULATED)
@pytest.mark.parametrize("patience", [None, 100])
def test_every_method_answers_a_stable_day(method, patience):
    """Constant input settles at Erlang's figures, which are worked out here by hand."""
    day = Scenario(
        interval="10h", arrivals=[360] * 20, servers=2, service_time=100, patience=patience
    )
    result = solve(day if takes_patience(method) else replace(day, patience=None), method)
    assert result.to_dataarray().notnull().all()
    # With patience as long as a service the number present is Poisson, and 2 - 3/e are busy.
    is_poisson = (patience and method != "fluid") or method == "infinite_server"
    busy = 2 - 3 / np.e if is_poisson else 1
    assert result.utilization[-1] == approx(busy / 2, rel=1e-3)


@pytest.mark.parametrize("method", ["sbc", "fluid", "exact"])
def test_closed_intervals_finish_the_queue_or_leave_it(method):
    day = Scenario(interval="1h", arrivals=[80, 0, 0], servers=[3, 0, 0], service_time=180)
    finished = solve(day, method, sample="end")
    waiting = solve(replace(day, when_closed="wait"), method, sample="end")
    assert finished.in_system[-1] < 0.01 and finished.utilization[1:].isnull().all()
    assert waiting.queue_length[-1] > 19


@pytest.mark.parametrize("method", ["sbc", "fluid", "exact"])
def test_when_nobody_ever_works(method):
    patient = solve(replace(MORNING, servers=0), method)
    assert (patient.mean_wait == np.inf).all() and (patient.service_level < 1e-9).all()
    impatient = solve(replace(MORNING, servers=0, patience=50), method)
    assert_allclose(impatient.mean_wait, 50)
    assert_allclose(impatient.abandonment, 1)


def test_a_plain_table_is_scenarios_by_time():
    result = solve(replace(MORNING, servers=[[6, 10, 12, 5], [7, 11, 13, 6]]))
    assert result.sizes == {"scenario": 2, "time": 4}
    xr.testing.assert_equal(result.isel(scenario=0), solve(MORNING))


def test_only_the_measures_asked_for_with_their_units():
    result = solve(MORNING, measures=["mean_wait"])
    assert list(result) == ["mean_wait"] and result.mean_wait.units == "s"


@pytest.mark.parametrize(
    ("start", "second"),
    [
        (0, np.timedelta64(5, "m")),
        ("8:30", np.timedelta64(515, "m")),
        (datetime.time(22), np.timedelta64(1325, "m")),
        (datetime.date(2025, 3, 3), np.datetime64("2025-03-03T00:05")),
        ("2025-03-03 23:55", np.datetime64("2025-03-04T00:00")),
        (pd.Timestamp("2025-07-01 08:00", tz="Europe/Berlin"), np.datetime64("2025-07-01T06:05")),
    ],
)
def test_time_labels_the_start_of_each_step(start, second):
    time = solve(replace(MORNING, start=start), step="5min").time
    assert len(time) == 12 and time.values[1] == second
    assert time.attrs.get("timezone") == ("Europe/Berlin" if getattr(start, "tz", 0) else None)


@pytest.mark.parametrize(
    "value",
    [
        *(90, 90.0, "90", "90s", "1.5min", "1min 30s", "0.025h", "0:01:30", "1:30", " 90 S "),
        *(datetime.timedelta(seconds=90), np.timedelta64(90_000, "ms"), pd.Timedelta("90s")),
        *(pd.offsets.Second(90), Decimal(90)),
    ],
)
def test_forms_of_a_duration(value):
    assert replace(MORNING, service_time=value).service_time == 90
    assert replace(MORNING, service_time=[value, 1, "2s", 3]).service_time[0] == 90


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arrivals": [1, -2, 3, 4]}, "arrivals, interval 2: -2 can't be used"),
        ({"arrivals": [1, 2, np.nan, 4]}, "arrivals, interval 3: nan"),
        ({"arrivals": [1, "many", 3, 4]}, 'interval 2: "many" is not a number'),
        ({"arrivals": [[1, 2], [3]]}, "is not a number"),
        ({"arrivals": []}, "no values"),
        ({"arrivals": None}, "arrivals: None is not a number"),
        ({"servers": [1, 2, 3]}, "servers has 3 intervals, but arrivals has 4"),
        ({"servers": 2.5}, "servers: 2.5 can't be used. Give a whole number"),
        ({"servers": True}, "servers: True is not a number"),
        ({"servers": {"erlang_c": 0.8}}, "servers: got a dict"),
        ({"servers": xr.DataArray([1, -1], coords={"plan": ["a", "b"]})}, "servers, plan=b: -1"),
        ({"service_time": "3 fortnights"}, '"3 fortnights" is not a duration'),
        ({"service_time": 0}, "service_time: 0 can't be used"),
        ({"interval": "0:30"}, "could be h:mm or m:ss"),
        ({"interval": -5}, "interval: -5 is not a usable length"),
        ({"patience": [60, 60, 60, 60]}, "holds for the whole scenario"),
        ({"end_of_shift": "pre-emptive"}, 'Did you mean "preemptive"'),
        ({"arrivals": pd.DataFrame(np.ones((4, 4)))}, "rows could be times or scenarios"),
        ({"arrivals": xr.DataArray([1, 2, 3]), "servers": 3}, 'no dimension is named "time"'),
        (
            {"arrivals": pd.Series(1, pd.date_range("2025-03-03", periods=4, freq="30min"))},
            "00:30:00 follows .* but the interval is 15min",
        ),
        ({"arrivals": [10**400] * 4}, "inf can't be used"),
        ({"service_time": np.timedelta64(3, "M")}, "is not a duration"),
        ({"answer_within": 1e15}, "from 0 to a year"),
        ({"start": "soon"}, 'start: "soon" is not a start time'),
        (
            {
                "servers": xr.DataArray([1, 2], coords={"plan": ["a", "b"]}),
                "patience": xr.DataArray([1, 2], coords={"plan": ["b", "a"]}),
            },
            'different labels along "plan"',
        ),
    ],
)
def test_bad_fields(changes, message):
    with pytest.raises(ScenarioError, match=message):
        replace(MORNING, **changes)


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"servers": None}, {}, "servers: none given"),
        ({}, {"method": "exakt"}, 'Did you mean "exact"'),
        ({}, {"step": "4min"}, "doesn't divide the interval of 15min"),
        ({}, {"step": "30min"}, "doesn't divide"),
        ({}, {"sample": "start"}, "Choose from mean, end"),
        ({}, {"measures": ["wait"]}, "mean_wait"),
        ({}, {"replications": 1}, "replications: 1"),
        ({}, {"seed": -1}, "seed: -1"),
        ({}, {"method": "exact", "period": 60}, '"exact" has none'),
        ({}, {"period": 1e-6}, "more than 1,000,000 periods"),
        ({"service_cv": 2}, {"method": "exact"}, 'Use the method "simulation"'),
        ({"service_distribution": "lognormal"}, {"method": "fluid"}, "needs exponential"),
        ({"initial_in_system": 3}, {"method": "sipp"}, "carries no queue"),
    ],
)
def test_bad_arguments(changes, arguments, message):
    with pytest.raises(ScenarioError, match=message):
        solve(replace(MORNING, **changes), **arguments)


def test_one_field_may_be_selected_along_a_dimension_that_another_keeps():
    days = xr.DataArray([[5, 6], [7, 8]], coords={"day": ["a", "b"]}, dims=("day", "time"))
    result = solve(replace(MORNING, arrivals=days.sel(day="a"), servers=days * 0.1 * 10))
    assert result.day.values.tolist() == ["a", "b"]


def test_a_scenario_keeps_its_own_copy():
    arrivals = np.array([1.0, 2.0, 3.0, 4.0])
    scenario = replace(MORNING, arrivals=arrivals)
    arrivals[0] = -1
    assert scenario.arrivals[0] == 1


def test_inputs_by_step_keep_totals_and_their_own_dimensions():
    batch = replace(MORNING, servers=xr.DataArray([5, 6], coords={"crew": [5, 6]}))
    inputs = inputs_by_step(batch, "5min")
    assert inputs.arrivals.dims == ("time",) and inputs.arrivals.sum() == approx(135)
    assert inputs.servers.sel(crew=6).values.tolist() == [6] * 12


def along_time(**measures):
    return xr.Dataset(
        {name: ("time", np.array(values, float)) for name, values in measures.items()}
    )


def test_deviation_is_the_papers():
    ours = along_time(in_system=[1, 5, 9], mean_wait=[2, 0, 7], abandonment=[0, 0, 0])
    theirs = along_time(in_system=[2, 4, 6], mean_wait=[4, np.nan, 6], abandonment=[0, 0, 0])
    figures = deviation(ours, theirs)
    assert figures.measure.values.tolist() == ["in_system", "mean_wait", "abandonment"]
    assert_allclose(figures.deviation, [5 / 3, 1.5, 0])
    assert_allclose(figures.relative_deviation, [5 / 12, 0.3, 0])
    assert deviation(theirs, ours).deviation.sel(measure="mean_wait").isnull()


def test_deviation_refuses_other_steps():
    with pytest.raises(ScenarioError, match="same `step`"):
        deviation(solve(MORNING), solve(MORNING, step="5min"))


def test_overall_figures_weigh_by_arrivals():
    result = along_time(
        service_level=[1, np.nan, 0.5], mean_wait=[1, 2, np.nan], queue_length=[1, 7, 2]
    )
    figures = overall(result, xr.DataArray([1, 0, 3], dims="time"))
    assert figures.overall_service_level == 0.625 and figures.peak_queue_length == 7
    assert figures.overall_mean_wait.isnull()
