import json
import subprocess
import sys

import numpy as np
import pytest

import pipeline
from pipeline import StudyError, load_study
from tests.pipeline.studies import BY_DAY, DAYS, MORNING, SWEEP, study_of, write_study

UNSTAFFED = MORNING.replace("servers = [6, 10, 10, 0, 5]\n", "")


def test_defaults_are_those_documented(tmp_path):
    study = study_of(tmp_path, MORNING)
    assert (study.name, study.count, study.steps) == ("study", 1, 5)
    assert (study.methods, study.validated_count) == (("sbc", "simulation"), 1)
    assert study.settings["validate"]["replications"] == 1000
    assert study.settings["scenario"]["answer_within"] == 20
    assert json.loads(json.dumps(study.settings, allow_nan=False)) == study.settings


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (MORNING + "[swep]", 'top level: "swep" is not known here. Did you mean "sweep"?'),
        (MORNING + "patients = 3", '[scenario]: "patients" is not known here. Did you mean "pat'),
        (MORNING + "[sweep]\narival_scale = [1]", 'Did you mean "arrival_scale"?'),
        (MORNING + "[solve]\nmethod = 'sbc'", 'Did you mean "methods"?'),
        (MORNING + "[solve]\nmethods = ['exakt']", 'Did you mean "exact"?'),
        (MORNING + "[solve]\nmethods = []", "[solve] methods: [] can't be used"),
        (MORNING + "[solve]\nstep = '7min'", "[solve] step: 420 doesn't divide"),
        (MORNING + "[solve]\nstep = '1ms'", "4,500,000 steps are more than"),
        (MORNING + "[solve]\nmethods = 'exact'\nperiod = '5min'", "none of the methods has one"),
        (MORNING + "[validate]\nreplications = '9'", '[validate] replications: "9" can\'t be used'),
        (MORNING + "[validate]\nscenarios = 0", "[validate] scenarios: 0 can't be used"),
        (MORNING + "[validate]\nscenarios = true", "[validate] scenarios: True can't be used"),
        (MORNING + "[validate]\nmax_deviation = { service_level = 5 }", "a share from 0 to 1"),
        (MORNING + "[validate]\nmax_deviation = { in_system = nan }", "nan can't be used"),
        (MORNING + "[validate]\nmethod='none'\nmax_deviation={in_system=1}", "nothing to compare"),
        (MORNING + "[target]\nservice_level = 80", "[target] service_level: 80 can't be used"),
        (MORNING + "[solve]\nmeasures='in_system'\n[target]\nmean_wait=9", "isn't solved for"),
        (MORNING + "[sweep]\nshrinkage = [30]", "[sweep] shrinkage: 30 can't be used"),
        (MORNING + "[sweep]\nextra_servers = [0.5]", "Give a whole number"),
        (MORNING + "[sweep]\narrival_scale = [true]", "True can't be used"),
        (MORNING + "[sweep]\narrival_scale = []", "the list is empty"),
        (MORNING + "[sweep]\npatience = ['2min', 120]", "120 is listed twice"),
        (MORNING + "[sweep]\npatience = ['soon']", '[sweep] patience: "soon" is not a duration'),
        (MORNING + "[sweep]\narrival_scale = {from=1, to=2, step=0.3}", "never land on 2"),
        (MORNING + "[sweep]\narrival_scale = {from=2, to=1, step=0.5}", "never land on 1"),
        (MORNING + "[sweep]\narrival_scale = {from=1, to=2, step=0}", "a step other than 0"),
        (MORNING + "[sweep]\narrival_scale = {from=1, to=2}", "step: this key is needed"),
        (MORNING + "[sweep]\narrival_scale = {from=0, to=1, step=1e-300}", "one key may have"),
        (MORNING + "[sweep]\narrival_scale = [1, 1e12]", "(Found at arrival_scale=1e+12.)"),
        (MORNING + "[sweep]\nwaiting_room = {from=0, to=2, step=0.5}", "second value: 0.5 can't"),
        (MORNING + "[sweep]\ninitial_in_system = {from='steady', to=2, step=1}", "only numbers"),
        (MORNING + "[sweep]\ninitial_in_system = [0, 'steady']", "a sweep takes only numbers"),
        (MORNING + f"[sweep]\nshrinkage = {10**309}", "Give a share"),
        (MORNING + "[sweep]\ndraw = 200", "Write it like { count = 200"),
        (MORNING + "[sweep]\nplan = { a = [1, 2], b = [1] }", '"a" has 2, "b" has 1 intervals'),
        (MORNING + "[sweep]\nplan = { a = [1, 2] }", "servers has 2 intervals, but arrivals has 5"),
        (MORNING + "[sweep]\nplan = { a = [1, -2] }", 'plan "a", servers, interval 2: -2'),
        (MORNING + "patience = [60, 90]", "variations go under [sweep]"),
        (MORNING + "end_of_shift = 'exhaustiv'", 'Did you mean "exhaustive"?'),
        (UNSTAFFED, "[scenario] servers: none is given"),
        (UNSTAFFED + "servers = { erlang_c = 80 }", "servers erlang_c: 80 can't be used"),
        (UNSTAFFED + "servers = { erlang_c = 0.8, occupancy = 0.8 }", "give one rule"),
        (
            UNSTAFFED + "servers = { service_level = 0.8, method = 'exact' }\nservice_cv = 2",
            "needs exponential",
        ),
        (
            MORNING + "[sweep]\nservice_cv = [1, 2]\n[validate]\nmethod = 'exact'",
            '[validate] service_cv: "exact" needs exponential',
        ),
        (MORNING + "[table]\npth = 'x.csv'", 'Did you mean "path"?'),
        ("sweep = 3\n" + MORNING, "sweep: 3 can't be used. It must be a table."),
        ("[scenario]\ninterval = 15min", "is not valid TOML"),
        ("", "[scenario] interval: none is given"),
    ],
)
def test_bad_input_gets_its_place_and_remedy(tmp_path, text, expected):
    with pytest.raises(StudyError) as refusal:
        study_of(tmp_path, text)
    assert str(refusal.value).startswith("study.toml")
    assert expected in str(refusal.value)


@pytest.mark.parametrize(
    ("count", "expected"), [(10**6, "that a study may have"), (900, "that a measure may have")]
)
def test_a_study_past_the_limits_is_refused(tmp_path, count, expected):
    text = f"""{MORNING}[solve]\nstep = "1min"\n[sweep]
        arrival_scale = {{ from = 1, to = 1.999999, step = 0.000001 }}
        draw = {{ count = {count}, cv = 0.1 }}"""
    with pytest.raises(StudyError, match=expected):
        study_of(tmp_path, text)


@pytest.mark.parametrize("name", ["absent.toml", "."])
def test_a_path_that_is_no_file_is_refused(tmp_path, name):
    with pytest.raises(StudyError, match="Give the path of a study file"):
        load_study(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_by_windows_editors_are_read(tmp_path, encoding):
    path = tmp_path / "study.toml"
    path.write_text('name = "Zürich"\n' + MORNING, encoding=encoding, newline="\r\n")
    assert load_study(path).name == "Zürich"


def test_the_scenario_overrides_the_table(tmp_path):
    study = study_of(tmp_path, BY_DAY + '[scenario]\nservers = 4\nservice_time = "1min"', DAYS)
    day = study.scenario(day="2024-03-05")
    assert (day.arrivals.values.tolist(), day.service_time, day.servers) == ([25, 60, 10], 60, 4)
    assert day.start == 8 * 3600


def test_a_swept_field_needs_no_base_value(tmp_path):
    text = '[scenario]\ninterval = 900\narrivals = [3, 4]\n[sweep]\nservice_time = ["1min", 90]\n'
    study = study_of(tmp_path, text + "plan = { few = 2, more = [3, 4] }")
    scenario = study.scenario(service_time="90s", plan="few")
    assert (scenario.service_time, scenario.servers.values.tolist()) == (90, [2, 2])


@pytest.mark.parametrize(
    ("header", "dim"), [("Queue/Skill", "Queue_Skill"), ("plan", "plan_label")]
)
def test_a_split_column_gets_a_name_that_a_store_can_hold(tmp_path, header, dim):
    table = f"time,{header},arrivals\n08:00,a,3\n08:30,a,4\n08:00,b,5\n08:30,b,6\n"
    text = f'[table]\npath = "forecast.csv"\nsplit = "{header}"\n'
    study = study_of(tmp_path, text + "[scenario]\nservers = 2\nservice_time = 60", table)
    assert study.sizes == {dim: 2}
    assert any(f'becomes the dimension "{dim}"' in line for line in study.describe())


def test_spelling_leaves_the_fingerprint_alone_and_values_change_it(tmp_path):
    def fingerprint(text, table=DAYS):
        return study_of(tmp_path, BY_DAY + "[scenario]\nservers = 7\n" + text, table).fingerprint

    plain = fingerprint("")
    assert fingerprint("answer_within = '20s'\n[target]\nservice_level = 0.9") == plain
    assert fingerprint("", DAYS.replace(",", ";")) == plain
    assert fingerprint("", DAYS.replace(",45,", ",46,")) != plain
    assert fingerprint("answer_within = '21s'") != plain


def test_the_validator_is_listed_once_and_last(tmp_path):
    text = MORNING + SWEEP + "[validate]\nmethod = 'exact'\nscenarios = 2\n[solve]\nmethods = "
    study = study_of(tmp_path, text + "['exact', 'sbc']")
    assert (study.methods, study.validated_count) == (("sbc", "exact"), 15)
    study = study_of(tmp_path, text + "['exact']")
    assert (study.methods, study.validator, study.validated_count) == (("exact",), None, 0)


def test_scenarios_by_label(tmp_path):
    study = study_of(tmp_path, MORNING + SWEEP)
    batch = study.scenario(extra_servers=[1, -1])
    assert batch.servers.sel(extra_servers=-1).values.tolist() == [5, 9, 9, 0, 4]
    np.testing.assert_allclose(batch.arrivals.sel(arrival_scale=1.1), [22, 49.5, 57.2, 0, 19.8])
    with pytest.raises(StudyError, match=r"0\.85 is not one of this study's labels"):
        study.scenario(arrival_scale=0.85)
    with pytest.raises(StudyError, match='Did you mean "extra_servers"'):
        study.scenario(extra_server=1)


def test_the_description_says_how_the_inputs_were_read(tmp_path):
    study = study_of(tmp_path, BY_DAY + "[scenario]\nservers = { occupancy = 0.8 }" + SWEEP, DAYS)
    lines = study.describe()
    assert "Table: forecast.csv, 9 rows" in lines
    assert "  servers: 2 to 9, for an occupancy of at most 0.8" in lines
    assert "  day: 2024-03-04, 2024-03-05, 2024-03-07" in lines
    assert "Validate: 45 of 45 by simulation, 1,000 replications" in lines


def test_the_description_gives_the_threshold_that_a_rule_staffs_for(tmp_path):
    text = UNSTAFFED + "servers = { erlang_c = 0.8 }\n[sweep]\nanswer_within = [60, 120]"
    assert (
        "  answer_within: 20s, for the staffing rule alone" in study_of(tmp_path, text).describe()
    )


def test_the_description_rounds_no_small_value_away(tmp_path):
    text = MORNING + "start = '8:00:30'\npatience = 60\nredial = 0.004\nredial_after = 60"
    lines = study_of(tmp_path, f"{text}\navailability = 0.875").describe()
    assert {"  redial: 0.004", "  availability: 0.875"} <= set(lines)
    assert "Scenario: intervals of 15min from 08:00:30" in lines


def test_loading_a_study_imports_no_cluster_or_store(tmp_path):
    code = (
        "import sys, pipeline; assert 'numpy' not in sys.modules; pipeline.load_study(sys.argv[1]);"
        "assert not {'distributed', 'zarr', 'prefect'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, write_study(tmp_path, MORNING)], check=True)


def test_every_export_exists():
    assert all(callable(getattr(pipeline, name)) for name in pipeline.__all__)


AUTOMATIC = '[solve]\nmethods = ["sbc", "Auto"]\n[validate]\nmethod = "auto"\n'


@pytest.mark.parametrize(
    ("extra", "method"),
    [
        ("", "near_exact"),
        ('patience = "2min"\nend_of_shift = "exhaustive"\nservice_cv = 1\n', "near_exact"),
        ("service_cv = 0.5\n", "simulation"),
        ('service_distribution = "lognormal"\n', "simulation"),
        ("[sweep]\nservice_cv = [1, 2]\n", "simulation"),
        ('[sweep]\npatience = ["1min", inf]\n', "near_exact"),
    ],
)
def test_auto_is_the_same_study_as_the_method_that_takes_every_scenario(tmp_path, extra, method):
    study = study_of(tmp_path, MORNING + extra + AUTOMATIC)
    assert (study.methods, study.validator) == (("sbc", method), method)
    named = AUTOMATIC.lower().replace("auto", method)
    assert study.fingerprint == study_of(tmp_path, MORNING + extra + named).fingerprint


def test_auto_in_a_staffing_rule_is_settled_on_loading(tmp_path):
    text = MORNING.replace("[6, 10, 10, 0, 5]", '{ service_level = 0.8, method = "auto" }')
    assert study_of(tmp_path, text).rule.method == "near_exact"
    assert study_of(tmp_path, text + "service_cv = 0.5\n").rule.method == "simulation"
