import io
import json
import re
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import sbc_engine
from flows.cli import main
from flows.cli.flags import TableFlags
from flows.cli.scenario_flags import ScenarioFlags
from pipeline.tables.spec import TableSpec

MORNING = "Time,Calls,AHT,Agents\n8:00,20,180,6\n8:15,45,170,10\n8:30,52,190,10\n8:45,0,180,5\n"
FIELDS = {
    "interval": "15min",
    "arrivals": [20, 45, 52, 0],
    "service_time": [180, 170, 190, 180],
    "servers": [6, 10, 10, 5],
}


@pytest.fixture
def sbc(tmp_path, capsys):
    """Run `sbc solve` on a table; gives standard output and standard error."""

    def sbc(text, flags="", status=0):
        (tmp_path / "t.csv").write_text(text or "")
        table = [str(tmp_path / "t.csv")] if text else []
        ended = main(["solve", *table, *flags.split()])
        output = capsys.readouterr()
        assert ended == status, output.err
        return output

    return sbc


@pytest.fixture
def solved(sbc):
    return lambda text, flags="": pd.read_csv(io.StringIO(sbc(text, f"{flags} --format csv").out))


def test_every_field_and_table_setting_has_a_flag():
    def names(flags):
        return {field.name for field in fields(flags)}

    assert names(ScenarioFlags) | {"servers"} == names(sbc_engine.Scenario)
    assert names(TableFlags) - {"column"} == set(TableSpec.model_fields) - {
        "path",
        "columns",
        "interval",
    }


@pytest.mark.parametrize(
    ("flags", "changes", "arguments"),
    [
        ("", {}, {}),
        ("--servers 9 --service-time 2min", {"servers": 9, "service_time": 120}, {}),
        (
            "--servers 7,8,9,1 --answer-within 1min",
            {"servers": [7, 8, 9, 1], "answer_within": 60},
            {},
        ),
        ("--patience 2min --service-cv 0.5", {"patience": 120, "service_cv": 0.5}, {}),
        ("--initial-in-system 9 --period 1min", {"initial_in_system": 9}, {"period": 60}),
        ("--step 5min --sample end", {}, {"step": 300, "sample": "end"}),
        ("--measures mean_wait,utilization", {}, {"measures": ["mean_wait", "utilization"]}),
        (
            "--method exact --end-of-shift exhaustive",
            {"end_of_shift": "exhaustive"},
            {"method": "exact"},
        ),
    ],
)
def test_output_equals_the_engines(solved, flags, changes, arguments):
    frame = solved(MORNING, flags)
    result = sbc_engine.solve(sbc_engine.Scenario(**FIELDS | changes), **arguments)
    ends = [] if "method" in arguments else ["", "_se"] if "service_cv" in changes else [""]
    validated = [f"validated_{name}{end}" for name in result for end in ends]
    released = ["time", "arrivals", "servers", *result, "service_time"]
    assert list(frame) == [*released, *validated, "unrostered_hours"]
    assert frame["arrivals"].sum() == pytest.approx(117)
    for name in result:
        np.testing.assert_allclose(frame[name], result[name], rtol=1e-12)


def test_the_table_has_overall_figures_and_says_how_it_read(sbc, solved):
    output, frame = sbc(MORNING), solved(MORNING)
    level = (frame["validated_service_level"] * frame["arrivals"]).sum() / 117
    lines = [" ".join(line.split()) for line in output.out.splitlines()]
    assert lines[3].startswith(f"08:00 20.0 6 {frame['validated_utilization'][0]:.1%}")
    assert any(line.startswith(f"service level {level:.1%} within 20s") for line in lines)
    assert "server hours 7.8" in lines
    assert 'service_time: "AHT", seconds' in output.err


def test_json_is_strict(sbc):
    rows = json.loads(sbc(MORNING, "--servers 0 --format json").out, parse_constant=pytest.fail)
    assert [row["time"] for row in rows] == ["08:00", "08:15", "08:30", "08:45"]
    assert (rows[0]["service_level"], rows[0]["mean_wait"], rows[0]["utilization"]) == (
        0,
        None,
        None,
    )


@pytest.mark.parametrize(
    ("start", "flags"),
    [
        ("23:30", ""),
        ("2023-03-01T23:30", ""),
        ("2023-10-29T02:30+02:00", "--zone Europe/Berlin"),
    ],
)
def test_its_own_csv_reads_back(sbc, start, flags):
    first = sbc(MORNING, f"--start {start} --format csv").out
    second = sbc(first, f"{flags} --format csv").out
    assert sbc(second, f"{flags} --format csv").out == second
    if flags:
        assert second.splitlines()[3].startswith("2023-10-29 02:00:00+01:00")
    else:
        assert second == first


def test_a_split_gives_a_row_a_scenario_and_keeps_names_as_text(sbc):
    text = "time,queue,calls\n8:00,=1+1,5\n9:00,=1+1,6\n8:00,[red]b,7\n9:00,[red]b,8\n"
    flags = "--split queue --servers 2 --service-time 5min"
    assert [line.split()[:2] for line in sbc(text, flags).out.splitlines()[3:5]] == [
        ["=1+1", "11.0"],
        ["[red]b", "15.0"],
    ]
    written = sbc(text, f"{flags} --format csv").out
    assert written.splitlines()[1].startswith("'=1+1,08:00,5.0,2,")
    assert sbc(written, "--split queue --format csv").out == written


def test_columns_and_filters(solved):
    text = "t,q,a,b\n8:00,x,1,2\n8:00,y,5,5\n9:00,x,3,4\n"
    frame = solved(text, "--column arrivals=a+b --where q=x --servers 1 --service-time 60")
    assert frame["arrivals"].tolist() == [3, 7]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--servers 3", "gives no service time. Add a flag, as in --service-time 3min"),
        ("--service-time 60", "--column servers=Heads"),
        ("--servers 3 --erlang-c 0.8", "only one of"),
        ("--servers many", '"many" is not a number'),
        ("--servers 1,2,3 --service-time 60", "3 intervals"),
        ("--erlang-c 80 --service-time 60", "such as 0.8"),
        ("--column calls", "arrivals=Offered"),
        ("--servers 3 --service-time 60 --method exakt", 'Did you mean "exact"'),
    ],
)
def test_bad_input_is_status_2(sbc, flags, words):
    output = sbc("time,calls,Heads\n8:00,1,1\n9:00,2,1\n", flags, status=2)
    assert words in output.err
    assert not output.out


def test_a_likely_wrong_unit_in_a_flag_is_pointed_out(sbc):
    assert sbc(MORNING, "--service-time 3h").err.count("times the staffing all day") == 1


def test_a_plot(sbc, tmp_path):
    assert "Overall" in sbc(MORNING, f"--plot {tmp_path}/day.svg").out
    assert "<svg" in (tmp_path / "day.svg").read_text()
    assert ".png" in sbc(MORNING, f"--plot {tmp_path}/day.doc", status=2).err


def test_the_command_loads_no_library_that_it_does_without_and_hides_none(tmp_path):
    (tmp_path / "t.csv").write_text(MORNING)
    script = (
        "import sys; from flows.cli import main; assert main() == 0; "
        "heavy = {'prefect', 'dask', 'zarr', 'matplotlib', 'scipy.linalg'}; "
        "assert not heavy & set(sys.modules), heavy & set(sys.modules)"
    )
    command = [sys.executable, "-c", script, "solve", "t.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


# What users report that other tools get wrong.

HALF_HOUR = "--interval 30min --arrivals"


def test_overload_from_empty_has_an_answer(solved):
    row = solved(None, f"{HALF_HOUR} 428 --service-time 258 --servers 60 --method exact").iloc[0]
    assert row["service_level"] == pytest.approx(0.668, abs=5e-4)
    assert row["mean_wait"] == pytest.approx(27.1, abs=0.05)


@pytest.mark.parametrize("method", ["sbc", "exact"])
def test_overload_stays_in_range_and_the_last_customers_wait(solved, method):
    frame = solved(MORNING.replace(",0,", ",50,"), f"--servers 3 --method {method}")
    shares = frame[["utilization", "delay_probability", "service_level"]]
    assert ((shares >= 0) & (shares <= 1)).all(axis=None)
    assert frame["mean_wait"].is_monotonic_increasing
    assert frame["mean_wait"].iloc[0] > 0
    assert frame["mean_wait"].iloc[-1] > 3600


def test_erlang_c_with_many_servers(solved):
    frame = solved(None, f"{HALF_HOUR} 1430 --service-time 180 --servers 144 --method sipp")
    assert frame["delay_probability"][0] == pytest.approx(0.901283301371, abs=1e-11)


def test_staffing_rules(solved):
    assert solved(None, f"{HALF_HOUR} 1,1 --service-time 180,420 --erlang-c 80%")[
        "servers"
    ].tolist() == [1, 2]
    assert solved(None, f"{HALF_HOUR} 170 --service-time 180 --occupancy 0.85")["servers"][0] == 20


def test_arrivals_wait_for_the_first_shift(solved):
    frame = solved("time,calls,aht,agents\n7:30,2,60,0\n8:00,2,60,50\n", "--method exact")
    assert frame["mean_wait"][0] == pytest.approx(900, rel=1e-6)


def test_halving_an_interval_changes_nothing(solved):
    flags = "--service-time 180 --servers 5 --method exact"
    whole = solved("time,calls\n8:00-8:30,60\n", f"{flags} --step 15min")
    halves = solved("time,calls\n8:00,30\n8:15,30\n", flags)
    # The work left at the end is `near_exact`'s.
    np.testing.assert_allclose(*(f.pop("unrostered_hours") for f in (halves, whole)), atol=1e-3)
    pd.testing.assert_frame_equal(halves, whole, rtol=1e-7)


def test_the_simulator_keeps_a_quiet_hour_quiet(sbc, solved):
    # Nobody is served, so the queue at the end of each hour counts the arrivals so far.
    text = "hour,arrivals\n8,0.1\n9,60\n"
    flags = "--servers 0 --service-time 60 --method simulation --sample end --replications 4000"
    frame = solved(text, f"{flags} --measures in_system")
    assert (abs(frame["in_system"] - [0.1, 60.1]) < 4 * np.sqrt(np.array([0.1, 60.1]) / 4000)).all()
    assert "±" in sbc(text, f"{flags} --measures in_system").out


def test_a_notice_where_services_outlast_the_interval(sbc):
    assert "outlast" in sbc(MORNING, "--service-time 2h --validate none").err
    assert "outlast" not in sbc(MORNING, "--validate none").err


def test_choices_in_any_case(sbc):
    flags = (
        "--method exact --format=csv --sample end --end-of-shift exhaustive --measures mean_wait"
    )
    shouted = " ".join(
        re.sub(r"(^|=)[a-z_]+$", lambda m: m[0].upper(), word) for word in flags.split()
    )
    assert "EXACT" in shouted
    assert sbc(MORNING, shouted).out == sbc(MORNING, flags).out


def test_a_clock_change_adds_an_hour_to_its_own_day(solved):
    times = pd.date_range("2024-10-26", periods=73, freq="h", tz="Europe/London")
    text = "time,patients\n" + "".join(f"{time},5\n" for time in times)
    steps = solved(text, "--servers 10 --service-time 1h --zone Europe/London --split DAY")
    assert steps.groupby("day")["servers"].sum().tolist() == [240, 250, 240]
