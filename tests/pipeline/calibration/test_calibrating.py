import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma

from pipeline import StudyError, calibrate, read_table
from pipeline.calibration.history import History, ratio
from pipeline.calibration.predicting import Model
from pipeline.calibration.volume import arrival_variation
from pipeline.tables.reading import read_history
from sbc_engine import Scenario, solve
from tests.benchmarks.recovery import trial
from tests.reference.made_up_centre import history

LEVEL = "Answered within 20s"


@pytest.fixture(scope="module")
def report():
    return history(3, 40, availability=0.8, patience=240)[1]


@pytest.fixture(scope="module")
def found(report):
    return calibrate(report)


def warned(calibration, words):
    return any(words in warning for warning in calibration.warnings)


def test_known_parameters_are_found_and_mostly_covered():
    cases = [(5, "log"), (5, "report"), (15, "report"), (40, "report"), (300, "report")]
    errors, widths, hits = np.array([trial(seed, *case) for seed, case in enumerate(cases)]).T
    assert (abs(errors[0]) < 0.04).all() and (abs(errors[1]) < 0.15).all()
    assert (widths[0] < 0.05).all() and (widths[1] < 0.2).all()
    assert hits.sum() >= 12  # Of 15. At 95%, fewer come once in 200 times.


def test_a_speed_of_answer_needs_no_count_of_the_answered():
    """Weighted by all arrivals, it would give a patience a tenth too long."""
    report = history(2, 100, 0.8, 150, days=14, slack=0)[1]
    fitted = calibrate(report.drop(columns="Abandoned"), hold_out=0)
    assert fitted.patience == pytest.approx(150, rel=0.05)


def test_the_true_parameters_predict_without_bias():
    """Taken for expected counts, these give a service level over a point too low."""
    table = read_history(history(1, 15, 0.83, 200, days=200)[1], {}, {})
    past = History.of(table, table.actuals, {})
    model, truth = Model(past, "auto"), {"availability": 0.83, "patience": 200}
    (predicted,) = model.predict([truth], model.corrections(truth))
    level = ratio(predicted["service_level"], None)
    assert level == pytest.approx(past.overall("service_level"), abs=0.006)
    for name in ("mean_wait", "abandonment"):
        assert ratio(predicted[name], None) == pytest.approx(past.overall(name), rel=0.04)


def test_the_speed_of_answer_is_that_of_erlang_a():
    """Who finds k waiting is served with the chance s / (s + k + 1), after k + 1 stages."""
    load, servers, patience = 3.5, 3, 150  # The service time is 180 s.
    count = np.arange(1, 200)
    rates = np.minimum(count, servers) + np.maximum(count - servers, 0) * 180 / patience
    chances = np.cumprod([1, *load / rates])
    chances /= chances.sum()
    s, stages = servers * patience / 180, np.arange(1, len(chances) - servers + 1)
    served = chances[servers:] * s / (s + stages)
    expected = (
        served @ np.cumsum(patience / (s + stages)) / (chances[:servers].sum() + served.sum())
    )

    rows = {"time": [8, 9, 10], "calls": 70.0, "agents": 3, "AHT": 180, "ASA": [31, 42, 53]}
    table = read_history(pd.DataFrame(rows), {}, {})
    model, point = Model(History.of(table, table.actuals, {}), "exact"), {"patience": patience}
    corrections = model.corrections(point)._replace(noise={})
    total, among = model.predict([point], corrections)[0]["mean_wait"]
    assert total[0, -1] / among[0, -1] == pytest.approx(expected, rel=0.005)


def test_computed_outcomes_round_the_clock_give_back_their_parameters():
    counts = np.random.default_rng(0).poisson(30 + 5 * np.sin(np.arange(96) / 3))
    fields = {"arrivals": counts, "servers": 17, "service_time": 1500}
    solved = solve(Scenario(interval="1h", **fields, availability=0.77, patience=900), "exact")
    frame = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=96, freq="h"), **fields})
    frame["SL"], frame["Abandon rate"] = solved["service_level"], solved["abandonment"]
    fitted = calibrate(frame)
    assert (fitted.availability, fitted.patience) == pytest.approx((0.77, 900), rel=0.01)
    assert fitted.error["service_level"]["fitted"] < 0.001


def test_the_fit_never_sees_the_held_out_days(report, found):
    changed = report.copy()
    changed.loc[14 * 24 :, ["Offered", "AHT", "Abandoned", "ASA"]] *= [2, 1.5, 3, 2]
    other = calibrate(changed)
    assert (other.availability, other.patience) == (found.availability, found.patience)
    assert other.error["service_level"]["fitted"] > 5 * found.error["service_level"]["fitted"]


def test_the_rivals_errors_are_what_they_claim(report, found):
    days = report.groupby(report["Interval"].dt.date)[[LEVEL, "Offered"]].sum()
    levels = (days[LEVEL] / days["Offered"]).to_numpy()
    error = found.error["service_level"]
    assert (found.fitted_days, found.held_out_days) == (14, 14)
    assert error["average"] == pytest.approx(abs(levels[14:] - levels[:14].mean()).mean())
    scenario = Scenario(**read_table(report, split="day").fields)
    plain = solve(scenario, "near_exact")["service_level"].values
    plain = np.average(plain, axis=1, weights=scenario.arrivals)
    assert error["unfitted"] == pytest.approx(abs(plain - levels)[14:].mean())
    assert error["fitted"] < 0.02 and error["erlang"] < 0.02
    assert "beats the fitted days' average on service level" in found.verdict[1]
    assert found.warnings == ()
    assert (
        json.loads(json.dumps(found.to_dict(), allow_nan=False))["error"]["service_level"] == error
    )


def test_a_fit_that_loses_says_so(report):
    lost = calibrate(report.assign(Agents=report["Agents"] * 0.6))
    assert lost.availability == 1 and warned(lost, "beyond what is possible")
    assert "does not beat the fitted days' average on service level" in lost.verdict[1]


def test_what_a_history_leaves_open_is_said(report):
    alone = calibrate(report.drop(columns=["ASA", "Abandoned"]))
    assert warned(alone, "can't tell availability from patience")
    three = calibrate(report, fit="availability,patience,service_time")
    assert warned(three, "can't tell availability from service_time")
    assert three.availability / three.service_time_scale == pytest.approx(0.8, abs=0.01)
    day = calibrate(report[:24])
    assert warned(day, "too short") and (day.error, day.arrival_cv) == ({}, None)


def test_a_missing_service_time_can_be_fitted(report):
    fitted = calibrate(
        report.drop(columns="AHT"), fit=["patience", "service_time"], availability=0.8
    )
    assert fitted.fields["service_time"] == pytest.approx(200, rel=0.02)
    assert fitted.service_time_scale is None


def test_where_nobody_gives_up_patience_is_endless():
    fitted = calibrate(history(3, 15, patience=1e12, days=14, cv=0, slack=1.2)[1])
    assert fitted.patience == np.inf and "patience" not in fitted.fields
    assert fitted.availability == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(
    ("without", "arguments", "words"),
    [
        (["ASA", "Abandoned", LEVEL], {}, "has no outcomes"),
        (["ASA", "Abandoned", LEVEL, "AHT", "Agents"], {"fit": "patience"}, "has no outcomes"),
        (["Agents"], {}, "--servers 12"),
        ([], {"fit": "patiense"}, '"patience"'),
        ([], {"fit": "patience", "patience": 60}, "not both"),
        ([], {"hold_out": 1}, "hold_out"),
        ([], {"answer_within": 30}, "within 20s"),
        ([], {"split": "Agents"}, "one queue"),
        ([], {"redial": 0.2}, "doesn't take it"),
    ],
)
def test_refusals(report, without, arguments, words):
    with pytest.raises(StudyError, match=words):
        calibrate(report.drop(columns=without), **arguments)


@pytest.mark.parametrize("cv", [0, 0.1])
def test_arrival_cv_is_what_lies_beyond_poisson_and_the_weekday(cv):
    random, days = np.random.default_rng(1), np.datetime64("2024-01-01") + np.arange(56)
    means = np.resize([300, 250, 240, 230, 200, 90, 60], 56)
    runs = []
    for _ in range(300):
        factors = gamma.rvs(cv**-2, scale=cv**2, size=56, random_state=random) if cv else 1
        runs.append(arrival_variation(random.poisson(means * factors)[:, None] * 1.0, days))
    assert np.median([run.cv for run in runs]) == pytest.approx(cv, abs=0.01)
    assert 0.91 < np.mean([run.interval[0] <= cv <= run.interval[1] for run in runs]) < 0.995


def test_arrivals_alone_give_their_cv_without_a_day_that_is_cut_short(report):
    arrivals = report[["Interval", "Offered"]]
    cut = calibrate(arrivals[:-12])
    assert cut.availability is None and cut.arrival_cv == calibrate(arrivals[:-24]).arrival_cv
