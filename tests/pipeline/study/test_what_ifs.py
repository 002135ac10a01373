"""Changes, plans from files and own forecasts, against scenarios that are edited by hand."""

import numpy as np
import pytest
import xarray as xr

from pipeline import StudyError, open_results, read_table
from pipeline.store import read_study
from pipeline.store.status import read_status
from pipeline.study.solving import solve_scenarios
from sbc_engine import Scenario, solve
from sbc_engine.internal import erlang_c_servers
from tests.pipeline.studies import BY_DAY, DAYS, MORNING, UNVALIDATED, run_here, study_of

WHAT_IFS = """
[sweep.what_if]
base = []
sick = [{ from = "08:30", to = "09:30", extra_servers = -3 }]
mailing = [
    { from = 08:15:00, to = "09:00", on = 2024-03-05, extra_arrivals = 30 },
    { from = "09:00", on = "Thu", service_time_scale = 1.5 },
]
"""
ROSTERS = "time,calls,Roster A,Roster B\n8:00,20,4,5.5\n8:30,45,8,7\n9:00,30,5,0\n"
PLAIN = '[table]\npath = "forecast.csv"\n'
THREE_MINUTES = '[scenario]\nservice_time = "3min"\n'


def stored(folder, text, table=None):
    run_here(study_of(folder, text + UNVALIDATED, table), folder / "out.zarr")
    assert read_status(folder / "out.zarr", verify=True).state == "finished"
    return open_results(folder / "out.zarr").sel(solver="sbc").load()


def members(lacking=""):
    header, *rows = DAYS.splitlines()
    lines = [f"member,{header}"]
    for row in rows:
        time, calls, seconds = row.split(",")
        for member, factor in ((10, 3), (1, 1), (2, 2)):
            if (member, time[:10]) != (2, lacking):
                lines.append(f"{member},{time},{int(calls) * factor},{int(seconds) + 60 * factor}")
    return "\n".join(lines)


def test_changes_apply_last_and_only_in_their_windows(tmp_path):
    sweep = "[sweep]\narrival_scale = [1, 2]\nserver_scale = [1, 2]\n" + WHAT_IFS
    results = stored(tmp_path, BY_DAY + "[scenario]\nservers = 9\n" + sweep, DAYS)
    assert results.what_if.values.tolist() == ["base", "sick", "mailing"]
    fields = read_table(tmp_path / "forecast.csv", split="day").fields
    edits = {"base": {}, "sick": {"servers": [18, 15, 15]}}
    edits["mailing"] = {
        "arrivals": fields["arrivals"] * 2 + np.array([[0, 0, 0], [10, 20, 0], [0, 0, 0]]),
        "service_time": fields["service_time"] * np.array([[1, 1, 1], [1, 1, 1], [1, 1, 1.5]]),
    }
    rebuilt = read_study(tmp_path / "out.zarr").scenario(arrival_scale=2, server_scale=2)
    for name, edit in edits.items():
        scenario = Scenario(**fields | {"arrivals": fields["arrivals"] * 2, "servers": 18} | edit)
        found = results.sel(what_if=name, arrival_scale=2, server_scale=2)
        expected = solve(scenario).service_level
        np.testing.assert_allclose(found.service_level, expected, rtol=1e-6)
        np.testing.assert_allclose(found.arrivals, scenario.arrivals)
        np.testing.assert_allclose(found.server_hours, 24 if name == "sick" else 27)
        again = solve(rebuilt).service_level.sel(what_if=name)
        np.testing.assert_allclose(again.transpose("day", "time"), expected)


def test_a_change_reaches_the_days_that_are_carried(tmp_path):
    table = "time,arrivals\n" + "".join(
        f"2024-03-0{day} {hour}:00,50\n" for day in (4, 5) for hour in range(24)
    )
    change = '[sweep.what_if]\nrush = { from = "23:00", to = "1:00", on = "Mon", servers = 1 }\n'
    text = f"{BY_DAY}carry_over = true\n{THREE_MINUTES}servers = 4\n{change}"
    found = solve_scenarios(study_of(tmp_path, text, table), "sbc", np.arange(2))
    servers = [4] * 23 + [1, 1] + [4] * 23
    expected = solve(Scenario(interval="1h", arrivals=50, servers=servers, service_time=180))
    np.testing.assert_allclose(found.mean_wait.values.ravel(), expected.mean_wait)


def test_plans_come_from_columns_rosters_and_lists(tmp_path):
    (tmp_path / "c.csv").write_text("start,end,people\n8:00,9:30,4\n8:30,9:00,3\n")
    plans = '{ A = { column = "Roster A" }, B = { column = 4 }, C = { roster = "c.csv" }, D = 6 }'
    text = f"{PLAIN}fractional = true\n{THREE_MINUTES}[sweep]\nplan = {plans}\n"
    notices = study_of(tmp_path, text, ROSTERS).notices
    assert not any("Not used" in notice for notice in notices)
    assert any('"B", customers arrive while nobody' in notice for notice in notices)
    results = stored(tmp_path, text + "availability = [1, 0.5]\n", ROSTERS)
    assert results.servers.values.tolist() == [[4, 8, 5], [6, 7, 0], [4, 7, 4], [6, 6, 6]]
    (tmp_path / "c.csv").unlink()
    study = read_study(tmp_path / "out.zarr")
    assert study.plan_sources["C"] == {"roster": "c.csv", "cost": 7.5}
    half = study.scenario(plan="B", availability=0.5)
    np.testing.assert_allclose(half.availability, [5.5 / 12, 0.5, 0.5])
    found = results.in_system.sel(plan="B", availability=0.5)
    np.testing.assert_allclose(found, solve(half).in_system, rtol=1e-6)


def test_a_break_inside_an_interval_is_not_rounded(tmp_path):
    (tmp_path / "c.csv").write_text("start,end,people\n8:00,9:30,6\n8:15,9:00,3\n")
    plans = '{ A = { column = "Roster A" }, C = { roster = "c.csv" }, D = [5, 6, 7] }'
    rest = f"availability = [1, 0.9, 0.8]\n[sweep]\nplan = {plans}\n[solve]\nmethods = 'exact'\n"
    study = study_of(tmp_path, PLAIN + THREE_MINUTES + rest, ROSTERS)
    assert any("intervals of 15min" in notice for notice in study.notices)
    found = solve_scenarios(study, "exact", np.arange(3)).overall_service_level
    assert study.scenario(plan="C").servers.values.tolist() == [6, 9, 9, 9, 6, 6]
    for at, servers in ((0, [4, 8, 5]), (2, [5, 6, 7])):
        fields = {"arrivals": [20, 45, 30], "servers": servers, "availability": [1, 0.9, 0.8]}
        levels = solve(Scenario(interval="30min", service_time=180, **fields), "exact")
        expected = np.average(levels.service_level, weights=fields["arrivals"])
        assert found[at] == pytest.approx(expected, abs=1e-6)


def test_the_remedy_for_a_ragged_roster_works(tmp_path):
    (tmp_path / "c.csv").write_text("start,end,people\n8:00,9:30,4\n8:00,9:00,1,2\n8:30,9:00,3\n")
    text = f'{PLAIN}{THREE_MINUTES}[sweep.plan.C]\nroster = "c.csv"\n'
    with pytest.raises(StudyError, match="skip_bad_rows = true"):
        study_of(tmp_path, text, ROSTERS)
    study = study_of(tmp_path, text + "skip_bad_rows = true", ROSTERS)
    assert study.scenario(plan="C").servers.values.tolist() == [4, 7, 4]


def test_a_changed_roster_is_another_study(tmp_path):
    text = f'{BY_DAY}[sweep]\nplan = {{ C = {{ roster = "c.csv" }} }}\n'
    (tmp_path / "c.csv").write_text("start,end,people,days\n8:00,9:30,7,Mon-Fri\n8:00,9:00,2,Tue\n")
    assert stored(tmp_path, text, DAYS).server_hours.values.tolist() == [[10.5], [12.5], [10.5]]
    (tmp_path / "c.csv").write_text("start,end,people,days\n8:00,9:30,7,Mon-Fri\n8:00,9:00,2,Mon\n")
    with pytest.raises(StudyError, match="forecasts or plans have changed"):
        stored(tmp_path, text, DAYS)


def test_one_plan_for_the_mean_serves_all_own_forecasts(tmp_path):
    rest = '[scenario]\nservers = { erlang_c = 0.8 }\n[sweep]\ndraw = { column = "member" }\n'
    results = stored(tmp_path, BY_DAY + rest + "arrival_scale = [1, 1.1]\n", members())
    assert results.draw.values.tolist() == [1, 2, 10]
    np.testing.assert_allclose(results.draw_factor, [0.5, 1, 1.5])
    each = [
        read_table(tmp_path / "forecast.csv", split="day", where={"member": member}).fields
        for member in (1, 2, 10)
    ]
    arrivals, seconds = (xr.concat([x[n] for x in each], "m") for n in ("arrivals", "service_time"))
    mean = {"arrivals": arrivals.mean("m"), "service_time": seconds.weighted(arrivals).mean("m")}
    servers = erlang_c_servers(Scenario(**each[0] | mean), 0.8).drop_vars("time")
    np.testing.assert_array_equal(results.servers, servers)
    for at, fields in enumerate(each):
        expected = solve(Scenario(**fields, servers=servers)).mean_wait
        found = results.mean_wait.isel(draw=at, arrival_scale=0)
        np.testing.assert_allclose(found, expected, rtol=1e-6)


NINE = BY_DAY + "[scenario]\nservers = 9\n"
OWN = '[sweep]\ndraw = { column = "member" }\n'


def what_if(change):
    return f"{NINE}[sweep.what_if]\nx = [{{ {change} }}]"


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        (what_if('from = "15:00", to = "16:00", servers = 1'), DAYS, '"x": the window .* outside'),
        (what_if("on = 2024-03-06, arrival_scale = 2"), DAYS, "outside the horizon"),
        (what_if('from = "8:10", on = "Thu", servers = 1'), DAYS, "cuts an interval"),
        (what_if('on = "Thu", extra_arrivals = -90'), DAYS, r'^study.toml, \[sweep.what_if\] "x"'),
        (what_if("extra_server = 1"), DAYS, "extra_servers"),
        (NINE + "[sweep.what_if]\nx = 3", DAYS, "Give a list of changes"),
        (BY_DAY + "[sweep]\nplan = { A = { column = 'Z' } }", DAYS, 'plan "A": .* no column "Z"'),
        (BY_DAY + "[sweep]\nplan = { A = { roster = 'c.csv' } }", DAYS, "nobody on duty .*09:00"),
        (BY_DAY + "[sweep]\nplan = { A = { roster = 'none.csv' } }", DAYS, "none.csv"),
        (BY_DAY + "[sweep]\nplan = { A = { sheet = 'x' } }", DAYS, "or a roster file"),
        (BY_DAY + "[sweep]\nplan = { A = [1, 2], B = { column = 2 } }", DAYS, "2 intervals"),
        (MORNING + "[sweep]\nplan = { A = { column = 'Z' } }", None, r"needs a \[table\]"),
        (MORNING + OWN, None, r"needs a \[table\]"),
        (NINE + OWN, DAYS, 'no column "member" for draw'),
        (NINE + OWN, members(lacking="2024-03-07"), 'member "2" has .* for 2 '),
        (NINE + OWN, members() + "\n1O,2024-03-04 08:00,1,1", '"member" = "1O" in forecast.csv'),
        (NINE.replace("day", "member") + OWN, members(), "hindsight"),
        (
            PLAIN + THREE_MINUTES + OWN,
            "member,time,calls,agents\na,8:00,3,1\na,9:00,3,1\nb,8:00,4,2\nb,9:00,3,1",
            "one plan serves all draws",
        ),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_bad_input_gets_one_message(tmp_path, text, table, message):
    (tmp_path / "c.csv").write_text("start,end,people\n8:00,9:00,4\n")
    with pytest.raises(StudyError, match=message):
        study_of(tmp_path, text, table)
