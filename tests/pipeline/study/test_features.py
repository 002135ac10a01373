"""Capacity, lines, redials and classes, from the study file to the store."""

import dataclasses

import numpy as np
import pytest
import xarray as xr

from pipeline import StudyError, build_study, open_results, read_table
from pipeline.store import read_study
from pipeline.store.status import read_status
from pipeline.study.solving import solve_scenarios
from sbc_engine import CustomerClass, Scenario, solve
from sbc_engine.internal import STANDARD_MEASURES
from tests.pipeline.studies import BY_DAY, MORNING, UNVALIDATED, run_here, study_of

PLAIN = Scenario(
    interval="15min", arrivals=[20, 45, 52, 0, 18], servers=[6, 10, 10, 0, 5], service_time="3min"
)
CLASSES = """
[scenario.classes.urgent]
share = [0.1, 0.2, 0.3, 0.2, 0.1]
service_time = "4min"
patience = "inf"
[scenario.classes.other]
share = [0.9, 0.8, 0.7, 0.8, 0.9]
answer_within = "1min"
"""
SIMULATED = "[solve]\nmethods = 'simulation'\n[validate]\nreplications = 20\n"
TRIAGE = "time,low,high,agents,concurrency\n" + "".join(
    f"2024-03-0{day} {hour}:00,{30 + hour},{day},2.5,{1 + hour % 2}\n"
    for day in (4, 5)
    for hour in (8, 9)
)


def stored(study, folder):
    summary = run_here(study, folder / "out.zarr")
    assert read_status(folder / "out.zarr", verify=True).state == "finished"
    return open_results(folder / "out.zarr").load(), summary


def test_all_features_at_once_are_stored_and_rebuilt(tmp_path):
    fields = "patience = '2min'\nredial_after = '5min'\nabandons = 'ignored'\n"
    sweep = "[sweep]\nredial = [0, 0.5]\nwaiting_room = [2, inf]\nservice_time_scale = [1.5]\n"
    results, _ = stored(
        study_of(tmp_path, MORNING + fields + CLASSES + sweep + SIMULATED), tmp_path
    )
    assert results.customer_class.values.tolist() == ["urgent", "other"]
    shares = np.array([0.1, 0.2, 0.3, 0.2, 0.1])
    classes = {
        "urgent": CustomerClass(shares, "6min", np.inf),
        "other": CustomerClass(1 - shares, answer_within=60),
    }
    changes = {"patience": 120, "redial": 0.5, "redial_after": 300, "abandons": "ignored"}
    scenario = dataclasses.replace(
        PLAIN, service_time=270, waiting_room=2, classes=classes, **changes
    )
    expected = solve(scenario, "simulation", replications=20)
    labels = {"redial": 0.5, "waiting_room": 2, "service_time_scale": 1.5}
    found = results.sel(solver="simulation", **labels)
    rebuilt = read_study(tmp_path / "out.zarr").scenario(**labels)
    xr.testing.assert_allclose(solve(rebuilt, "simulation", replications=20), expected)
    for name, array in expected.items():
        assert found[name].dims == array.dims
        np.testing.assert_allclose(found[name], array, rtol=1e-5, atol=1e-7)
    for name, weight in {
        "service_level": "counted",
        "blocking": "attempts",
        "class_service_level": "class_counted",
        "class_mean_wait": "class_attempts",
    }.items():
        mean = expected[name].weighted(expected[weight]).mean("time")
        np.testing.assert_allclose(found[f"overall_{name}"], mean, rtol=1e-5)
    unlimited = results.sel(redial=0, waiting_room=np.inf)
    assert unlimited.overall_blocking == 0 and found.overall_blocking > 0.1
    assert float(unlimited.attempts.sum()) == pytest.approx(135, rel=0.1)


def test_a_table_gives_classes_and_capacity_by_interval(tmp_path):
    table = BY_DAY + "fractional = true\npriority = ['high', 'low']\ncarry_over = true\n"
    table += "columns = { concurrency = 'concurrency' }\n"
    scenario = "[scenario]\nservice_time = '3min'\n[scenario.classes.low]\npatience = '1min'\n"
    text = table + scenario + "[sweep]\navailability = [0.8, 1]\n" + SIMULATED
    results, _ = stored(study_of(tmp_path, text, TRIAGE), tmp_path)
    settings = {"priority": ["high", "low"], "columns": {"concurrency": "concurrency"}}
    whole = read_table(tmp_path / "forecast.csv", fractional=True, **settings)
    given = {"service_time": 180, "availability": 0.8, "classes": {"low": {"patience": 60}}}
    expected = solve(Scenario(**whole.fields_with(given)), "simulation", replications=20)
    expected = expected.class_mean_wait.isel(time=[0, 1, 24, 25]).values.reshape(2, 2, 2)
    found = results.class_mean_wait.sel(solver="simulation", availability=0.8)
    np.testing.assert_allclose(found.transpose("customer_class", ...), expected, rtol=1e-5)


def test_a_batch_may_vary_a_class(tmp_path):
    share = xr.DataArray([0.1, 0.6], dims="mix")
    classes = {"a/b": CustomerClass(share), "c": CustomerClass(1 - share, patience="1min")}
    batch = dataclasses.replace(PLAIN, classes=classes)
    study = build_study(batch, validate={"replications": 20})
    found = stored(study, tmp_path)[0].class_service_level.sel(solver="simulation")
    expected = solve(batch, "simulation", replications=20).class_service_level
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_capacity_is_swept_and_servers_stay_people(tmp_path):
    sweep = "[sweep]\navailability = [0.5, 1]\nconcurrency = [1, 2]\n"
    study = study_of(tmp_path, MORNING + sweep + UNVALIDATED)
    assert study.measures == STANDARD_MEASURES and study.dims_of("servers") == []
    waits = solve_scenarios(study, "sbc", np.arange(4)).mean_wait.values
    np.testing.assert_allclose(waits[[1, 2]], [solve(PLAIN).mean_wait] * 2)


@pytest.mark.parametrize(
    ("fields", "method"),
    [
        ("waiting_room = 3\nabandons = 'ignored'\navailability = 0.9", "near_exact"),
        ("classes.a = { share = 0.3, answer_within = 5 }\nclasses.b.share = 0.7", "near_exact"),
        ("classes.a = { share = 0.3, service_time = 5 }\nclasses.b.share = 0.7", "simulation"),
        ("redial_after = 60\n[sweep]\nredial = [0, 0.1]", "simulation"),
        ("redial_after = 60\n[sweep]\nredial = [0]", "near_exact"),
    ],
)
def test_auto_is_what_every_scenario_can_be_solved_by(tmp_path, fields, method):
    study = study_of(tmp_path, f"{MORNING}{fields}\n[validate]\nmethod = 'auto'")
    assert study.methods[-1] == method


def test_each_rule_for_abandons_is_weighted_by_its_own_count(tmp_path):
    rules = ["missed", "ignored", "met_if_early", "ignored_if_early"]
    sweep = f"patience = 60\n[sweep]\nabandons = {rules}\nwaiting_room = [1, inf]\n"
    results, summary = stored(
        study_of(tmp_path, MORNING + sweep + SIMULATED.replace("simulation", "sbc")), tmp_path
    )
    assert {found.measure for found in summary.deviations} >= {"blocking", "counted"}
    for rule in rules:
        expected = solve(dataclasses.replace(PLAIN, patience=60, waiting_room=1, abandons=rule))
        counts = expected.get("counted", PLAIN.arrivals)
        found = results.overall_service_level.sel(solver="sbc", abandons=rule, waiting_room=1)
        np.testing.assert_allclose(found, expected.service_level.weighted(counts).mean(), 1e-6)


def test_measures_methods_and_targets_follow_the_features(tmp_path):
    redials = MORNING + "patience = 60\nredial = 0.3\n"
    rest = "[sweep]\nredial_after = [60]\n[solve]\nmeasures = 'mean_wait'\n[validate]\n"
    study = study_of(tmp_path, f"{redials}{rest}method = 'auto'")
    assert (study.measures, study.methods[-1]) == (("mean_wait", "attempts"), "simulation")
    assert study.describe()
    target = "[target]\nblocking = 0.01\nclass_mean_wait = '1min'\nclass_service_level.other = 0.7"
    study = study_of(tmp_path, f"{MORNING}waiting_room = 3\n{CLASSES}{target}")
    assert study.methods == ("simulation",) and study.target == {"blocking": 0.01}
    assert study.class_target == {
        "class_mean_wait": {"urgent": 60, "other": 60},
        "class_service_level": {"other": 0.7},
    }
    assert "  class other: share 0.7 to 0.9, answer_within 1min" in study.describe()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("classes = ['a', 'b']", r"\[scenario.classes.urgent\]"),
        ("classes.a.patience = 3", "classes.a: it has no share"),
        ("classes.a.share = 0.5", "the shares add up to 0.5"),
        ("classes.a = { share = 1, patiance = 3 }", "patience"),
        ("classes.a.share = [1, 1]", "classes.a.share has 2 intervals"),
        ("classes.a = { share = 1, patience = 3 }\n[sweep]\npatience = [1]", "change nothing"),
        ("[sweep]\nredial = [0, 0.5]", r"redial needs it.*redial=0.5"),
        ("[target]\nblocking = 0.1", "Give the scenario waiting_room"),
        (CLASSES + "[target]\nclass_service_level.vip = 0.9", '"vip" is not known'),
        (CLASSES + "[target]\nclass_service_level.other = 90", "for other, .* 0 to 1"),
        (CLASSES + "[solve]\nmethods = 'sbc'", 'Use the method "simulation"'),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_input_gets_one_message(tmp_path, text, message):
    with pytest.raises(StudyError, match=message):
        study_of(tmp_path, MORNING + text)


def test_a_rule_is_judged_by_simulation_where_exact_cannot(tmp_path):
    text = MORNING.replace("[6, 10, 10, 0, 5]", "{ service_level = 0.8 }")
    assert study_of(tmp_path, text).rule.method == "exact"
    assert study_of(tmp_path, text + CLASSES).rule.method == "simulation"
