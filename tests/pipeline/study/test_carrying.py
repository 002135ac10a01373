"""Days that are carried over, against the same table solved in one piece."""

import numpy as np
import pandas as pd
import pytest

from pipeline import StudyError, open_results, read_table
from pipeline.store import read_study
from pipeline.study.blocks import plan_blocks
from pipeline.study.solving import estimated_seconds, in_parts, solve_scenarios
from pipeline.study.staffing import staff_rows
from sbc_engine import Scenario, solve, staff
from tests.pipeline.studies import BY_DAY, DAYS, UNVALIDATED, run_here, study_of

CARRIED = BY_DAY + "carry_over = true\n"
SLOW = '[scenario]\nservice_time = "40min"\nanswer_within = "10min"\n'
FIELDS = {"service_time": "40min", "answer_within": "10min"}


def round_the_clock(times=None):
    """Each evening is overloaded, so the night starts with a queue."""
    times = pd.date_range("2024-03-04", periods=72, freq="h") if times is None else times
    rows = (
        f"{time:%F %R},{9 if time.hour > 20 else 4 + time.day % 3 / 2},{5 + (time.hour == 12)}"
        for time in times
    )
    return "time,arrivals,servers\n" + "\n".join(rows)


def unsplit(folder, zone=None, **fields):
    return Scenario(**read_table(folder / "forecast.csv", zone=zone).fields | fields)


def test_every_method_gives_the_figures_of_the_unsplit_table(tmp_path):
    sections = (
        "[sweep]\narrival_scale = [0.9, 1]\n[solve]\nmethods = ['sbc', 'exact', 'lagged_sipp']\n"
        "step = '30min'\n[validate]\nreplications = 20\nscenarios = 2"
    )
    study = study_of(tmp_path, CARRIED + SLOW + sections, round_the_clock())
    assert run_here(study, tmp_path / "out.zarr").validated == 3
    results = open_results(tmp_path / "out.zarr").load()
    assert results.validated.all("day").sum() == 1
    checked = results.sel(arrival_scale=results.validated.all("day").idxmax())
    whole = unsplit(tmp_path, **FIELDS)
    whole = Scenario(**vars(whole) | {"arrivals": whole.arrivals * checked.arrival_scale.item()})
    for method in study.methods:
        expected = solve(whole, method, step="30min", replications=20)
        found = checked.sel(solver=method)
        for name in study.measures:
            np.testing.assert_allclose(found[name].values.ravel(), expected[name], rtol=1e-6)
        served = (expected.service_level * whole.arrivals.values.repeat(2)).values.reshape(3, -1)
        daily = served.sum(axis=1) / whole.arrivals.values.repeat(2).reshape(3, -1).sum(axis=1)
        np.testing.assert_allclose(found.overall_service_level, daily, rtol=1e-6)
    nights = checked.service_level.sel(solver="exact").isel(time=0)
    assert nights[0] > 0.99 and (nights[1:] < 0.5).all()


def test_a_selection_and_a_rebuilt_scenario_keep_the_days_before(tmp_path):
    text = CARRIED + SLOW + "[sweep]\nextra_servers = [0, 1]\n" + UNVALIDATED
    run_here(study_of(tmp_path, text, round_the_clock()), tmp_path / "out.zarr")
    study = read_study(tmp_path / "out.zarr")
    expected = solve(unsplit(tmp_path, **FIELDS), "exact").service_level
    found = solve_scenarios(study, "exact", np.array([4, 3, 2])).service_level
    np.testing.assert_allclose(found[[2, 0]].values.ravel(), expected[24:])
    with pytest.warns(UserWarning, match="whole run of days"):
        rebuilt = study.scenario(day="2024-03-05", extra_servers=0)
    np.testing.assert_allclose(
        solve(rebuilt, "exact").service_level.sel(time=expected.time), expected
    )


def test_blocks_and_costs_go_by_whole_horizons(tmp_path):
    text = CARRIED + SLOW + "[sweep]\nextra_servers = [0, 1, 2, 3]\n"
    study = study_of(tmp_path, text, round_the_clock())
    assert plan_blocks(study).edges == {"day": 3, "extra_servers": 1}
    parts = in_parts(study, np.arange(12), 2 * 72)
    assert [part.tolist() for part in parts] == [[0, 1, 4, 5, 8, 9], [2, 3, 6, 7, 10, 11]]
    one, all_days = (estimated_seconds(study, "exact", np.array(x)) for x in ([4], [0, 4, 8]))
    assert one == all_days


@pytest.mark.parametrize("first", ["2024-03-30", "2024-10-26"])
def test_a_clock_change_neither_adds_nor_drops_an_hour(tmp_path, first):
    zone, end = "Europe/Berlin", pd.Timestamp(first) + pd.Timedelta(days=3)
    times = pd.date_range(first, end, freq="h", tz=zone, inclusive="left")
    study = study_of(tmp_path, f"{CARRIED}zone = '{zone}'\n{SLOW}", round_the_clock(times))
    found = solve_scenarios(study, "exact", np.arange(3))
    expected = solve(unsplit(tmp_path, zone, **FIELDS), "exact")
    levels = found.service_level.values.ravel()
    np.testing.assert_allclose(levels[~np.isnan(levels)], expected.service_level)
    assert found.peak_queue_length.notnull().all()


def test_nights_and_absent_days_are_closed(tmp_path):
    rules = "[scenario]\nservers = 3\nwhen_closed = 'wait'\npatience = '30h'\ninitial_waiting = 5\n"
    study = study_of(tmp_path, CARRIED + rules, DAYS)
    is_open = unsplit(tmp_path).arrivals.values > 0
    whole = unsplit(
        tmp_path, servers=3 * is_open, when_closed="wait", patience="30h", initial_waiting=5
    )
    found = solve_scenarios(study, "exact", np.arange(3)).in_system.values.ravel()
    np.testing.assert_allclose(found, solve(whole, "exact").in_system[is_open], rtol=1e-6)


def test_the_staffing_rule_allows_for_the_night_before(tmp_path):
    rule = "servers = { service_level = 0.8, method = 'sbc' }\n"
    study = study_of(tmp_path, CARRIED + SLOW + rule, round_the_clock())
    expected = staff(unsplit(tmp_path, **FIELDS), method="sbc")
    np.testing.assert_array_equal(staff_rows(study, slice(None)).ravel(), expected)


def test_a_log_gives_one_patience_to_all_days(tmp_path):
    log = "arrival time,wait,service time,outcome\n" + "".join(
        f"2024-03-0{day} 08:{minute:02}:07,{day * 10},{60 + minute * day},"
        f"{'answered' if minute % 4 else 'abandoned'}\n"
        for day in (4, 5)
        for minute in range(0, 59, 3)
    )
    whole = study_of(tmp_path, CARRIED + "[scenario]\nservers = 2\n", log).scenario()
    assert (whole.patience, whole.service_cv) == (180, unsplit(tmp_path).service_cv)


def test_weekdays_follow_each_other_and_other_names_are_refused(tmp_path):
    table = "day,time,arrivals\n" + "".join(
        f"{day},{hour}:00,{count}\n"
        for count, day in enumerate(["Wed", "Thu", "Fri"], 1)
        for hour in (8, 9)
    )
    arrivals = study_of(tmp_path, CARRIED + SLOW + "servers = 3", table).scenario().arrivals.values
    assert {at: x for at, x in enumerate(arrivals) if x} == {0: 1, 1: 1, 24: 2, 25: 2, 48: 3, 49: 3}
    with pytest.raises(StudyError, match="don't say in which order"):
        study_of(tmp_path, CARRIED + SLOW + "servers = 3", table.replace("Thu", "busy"))


def test_days_solved_apart_say_so_only_where_it_matters(tmp_path):
    def says(text, table):
        return any("carry_over = true" in note for note in study_of(tmp_path, text, table).notices)

    assert says(BY_DAY + SLOW, round_the_clock())
    assert says(BY_DAY + "[scenario]\nservers = 9\nwhen_closed = 'wait'", DAYS)
    assert not says(BY_DAY + "[scenario]\nservers = 9", DAYS)
    assert not says(CARRIED + SLOW, round_the_clock())


def test_a_store_of_separate_days_is_not_resumed_as_carried(tmp_path):
    rest = "[scenario]\nservers = 9\n" + UNVALIDATED
    run_here(study_of(tmp_path, BY_DAY + rest, DAYS), tmp_path / "out.zarr")
    with pytest.raises(StudyError, match="carry_over was not set and is true"):
        run_here(study_of(tmp_path, CARRIED + rest, DAYS), tmp_path / "out.zarr")
