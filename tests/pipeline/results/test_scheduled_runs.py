from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import xarray as xr

from pipeline import StudyError, open_results, open_runs
from pipeline.results.scheduled_runs import run_store
from pipeline.run import stages
from tests.pipeline.studies import BY_DAY, DAYS, MORNING, UNVALIDATED, run_here, study_of

DAILY = f"{BY_DAY}[scenario]\nservers = 8\n{UNVALIDATED}"


@pytest.fixture
def add_run(tmp_path):
    def add(day, text, table=None, name="week", fill=run_here):
        store = run_store(tmp_path / "runs", name, datetime(2024, 3, day, 2, tzinfo=UTC))
        fill(study_of(tmp_path, text, table), store)
        return store

    return add


def test_finished_runs_line_up_on_their_dates(add_run, tmp_path):
    later = add_run(2, DAILY, DAYS.replace("03-04", "03-08").replace(",60,", ",70,"))
    earlier = add_run(1, DAILY, DAYS)
    add_run(3, DAILY, DAYS, fill=stages.prepare)

    runs = open_runs(tmp_path / "runs")
    assert runs.service_level.chunks is not None
    assert runs.run.dt.strftime("%d %H:%M").values.tolist() == ["01 02:00", "02 02:00"]
    assert runs.store.values.tolist() == [earlier, later]
    assert runs.done.values.tolist() == [[True, True, True, False], [False, True, True, True]]
    assert runs.arrivals.isel(run=0).sel(day="2024-03-08").isnull().all()
    for place, store in enumerate((earlier, later)):
        alone = open_results(store)
        found = runs.isel(run=place, drop=True).sel(day=alone.day)
        xr.testing.assert_equal(found, alone)

    latest = open_runs(tmp_path / "runs/week", last=1)
    assert latest.store.values.tolist() == [later] and latest.done.all()


def test_dated_horizons_that_move_are_joined(add_run, tmp_path):
    for day in (1, 2):
        add_run(day, f"{MORNING}start = 2024-03-0{day}T08:00:00\n{UNVALIDATED}")
    known = open_runs(tmp_path / "runs").in_system.notnull().squeeze("method")
    assert known.values.tolist() == [[True] * 5 + [False] * 5, [False] * 5 + [True] * 5]


def test_each_run_keeps_its_own_draws(add_run, tmp_path):
    sweep = "[sweep]\ndraw = {{ count = {}, cv = 0.1, seed = {} }}\n"
    stores = [add_run(n, MORNING + sweep.format(n + 1, n) + UNVALIDATED) for n in (1, 2)]
    first, second = (open_results(store).draw_factor.values for store in stores)
    factors = open_runs(tmp_path / "runs").draw_factor
    np.testing.assert_array_equal(factors, [[*first, np.nan], second])


def test_runs_over_other_dimensions_are_not_mixed(add_run, tmp_path):
    add_run(1, MORNING + UNVALIDATED)
    add_run(2, f"{MORNING}[sweep]\nextra_servers = [0, 1]\n{UNVALIDATED}")
    with pytest.raises(StudyError, match=r"extra_servers.*last=1"):
        open_runs(tmp_path / "runs")
    assert open_runs(tmp_path / "runs", last=1).sizes["extra_servers"] == 2


def test_a_folder_needs_one_study_with_a_finished_run(add_run, tmp_path):
    with pytest.raises(StudyError, match="no finished run"):
        open_runs(tmp_path / "runs")
    stores = [add_run(1, MORNING + UNVALIDATED, name=name) for name in ("sales", "help/desk")]
    (tmp_path / "runs/notes.txt").touch()
    with pytest.raises(StudyError, match="help_desk, sales"):
        open_runs(tmp_path / "runs")
    assert open_runs(tmp_path / "runs", "help/desk").store.item() == stores[1]


@pytest.mark.parametrize("name", ["..", "../../etc", "/etc", "a\\b", "."])
def test_no_name_leads_out_of_the_folder(tmp_path, name):
    store = Path(run_store(tmp_path, name, datetime.now(UTC))).resolve()
    assert store.parent.parent == tmp_path


def test_the_repeated_hour_of_a_clock_change_gets_two_stores():
    times = [
        datetime(2024, 10, 27, 2, 30, fold=f, tzinfo=ZoneInfo("Europe/Berlin")) for f in (0, 1)
    ]
    assert [run_store("runs", "a", time) for time in times] == [
        "runs/a/2024-10-27T003000Z.zarr",
        "runs/a/2024-10-27T013000Z.zarr",
    ]
