import itertools
import json
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import sbc_engine
from pipeline import RunError, StudyError, open_results, run_study
from pipeline.cluster.placement import local_cluster
from pipeline.run import stages
from pipeline.run.computing import warm
from pipeline.store import read_study
from pipeline.store.status import read_status
from sbc_engine import Scenario, solve
from sbc_engine.model.measures import MEASURES
from tests.pipeline.studies import (
    BY_DAY,
    DAYS,
    MORNING,
    SWEEP,
    UNVALIDATED,
    assert_same_values,
    contents,
    loaded,
    run_here,
    solve_here,
    study_of,
)

ARRIVALS, SERVERS = np.array([20, 45, 52, 0, 18]), np.array([6, 10, 10, 0, 5])
SAMPLED = MORNING + SWEEP + "[validate]\nreplications = 200\nseed = 5\nscenarios = 4\n"


def morning(scale=1.0, extra=0, **changes):
    fields = {"arrivals": ARRIVALS * scale, "servers": (SERVERS + extra) * (SERVERS > 0)}
    return Scenario(**{"interval": "15min", "service_time": "3min"} | fields | changes)


def assert_holds(stored, result):
    for name in result.data_vars:
        np.testing.assert_array_equal(stored[name], result[name].astype("f4"), err_msg=name)


@pytest.fixture(scope="module")
def sampled(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("sampled")
    study = study_of(folder, SAMPLED)
    warm(study)
    return folder / "out.zarr", run_study(study, folder / "out.zarr", client)


def test_the_store_equals_solve(sampled):
    results = loaded(sampled[0])
    assert results.done.all()
    assert results.validated.sum() == 4
    for scale, extra in itertools.product([0.8, 0.9, 1.0, 1.1, 1.2], [-1, 0, 1]):
        here, scenario = (
            results.sel(arrival_scale=scale, extra_servers=extra),
            morning(scale, extra),
        )
        result = solve(scenario)
        assert_holds(here.sel({"method": "sbc"}), result)
        np.testing.assert_array_equal(here.time, result.time)
        np.testing.assert_array_equal(here.arrivals, scenario.arrivals)
        np.testing.assert_array_equal(here.servers, scenario.servers)
        assert here.server_hours == (31 + 4 * extra) / 4
        overall = np.nansum(result.mean_wait.values * ARRIVALS) / ARRIVALS.sum()
        assert here.overall_mean_wait.sel({"method": "sbc"}) == pytest.approx(overall, rel=1e-6)
        assert here.peak_queue_length.sel({"method": "sbc"}) == np.float32(
            result.queue_length.max()
        )
        if not here.validated:
            assert here.in_system.sel({"method": "simulation"}).isnull().all()
            assert here.deviation.isnull().all() and here.in_system_se.isnull().all()
            continue
        simulated = solve(scenario, "simulation", replications=200, seed=5)
        assert_holds(here.sel({"method": "simulation"}), simulated)
        gap = np.abs(result.in_system.values - simulated.in_system.values).mean()
        assert here.deviation.sel({"method": "sbc", "measure": "in_system"}) == pytest.approx(
            gap, rel=1e-6
        )


def test_one_worker_gives_what_two_give_and_loads_no_needless_library(sampled, tmp_path):
    needless = {"prefect", "matplotlib", "zarr", "dask.array", "scipy.linalg"}
    with local_cluster(1) as alone:
        run_study(study_of(tmp_path, SAMPLED), tmp_path / "out.zarr", alone)
        assert alone.submit(lambda: needless & sys.modules.keys()).result() == set()
    assert_same_values(tmp_path / "out.zarr", sampled[0])


def test_plain_xarray_opens_the_store_without_a_warning(sampled):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = xr.open_zarr(sampled[0]).load()
        xr.testing.assert_identical(xr.open_zarr(sampled[0], consolidated=False), results)
    assert results.service_level.dims == ("method", "arrival_scale", "extra_servers", "time")
    assert results.service_level.dtype == np.float32
    assert results.mean_wait.attrs == MEASURES["mean_wait"].attrs
    assert (results.arrivals.dims, results.server_hours.dims) == (
        ("arrival_scale", "time"),
        ("extra_servers",),
    )
    assert results.method.values.tolist() == ["sbc", "simulation"]
    assert results.attrs["format_version"] == 1
    assert json.loads(results.attrs["study"])["validate"]["seed"] == 5
    assert results.attrs["started"] <= results.attrs["finished"]


def test_the_summary_agrees_with_the_store(sampled):
    store, summary = sampled
    stored = open_results(store).deviation.sel({"method": "sbc", "measure": "service_level"}).load()
    assert (summary.scenarios, summary.validated, summary.breaches) == (15, 4, ())
    assert summary.headline.measure == "service_level"
    assert summary.headline.mean == pytest.approx(float(stored.mean()))
    assert summary.headline.worst == stored.max() == stored.sel(summary.headline.worst_labels)


def test_a_rerun_of_a_finished_store_changes_nothing(sampled, client):
    before = contents(sampled[0])
    assert run_study(sampled[0].with_name("study.toml"), sampled[0], client) == sampled[1]
    assert contents(sampled[0]) == before


def test_a_rerun_skips_finished_blocks(sampled, client, tmp_path):
    store, seen = tmp_path / "out.zarr", []
    stages.prepare(study_of(tmp_path, SAMPLED), store)
    solve_here(store, [0, 1])
    early = {path: path.stat().st_ino for path in (store / "in_system").glob("c.*")}
    before = read_status(store)
    last = stages.evaluate(store, client, on_progress=seen.append)
    assert {path: path.stat().st_ino for path in early} == early
    assert (last.scenarios_resumed, last.scenarios_done) == (before.scenarios_done, 15)
    assert (seen[0].phase, seen[0].blocks_done, seen[-1].seconds_left) == ("checking", 2, 0)
    assert_same_values(store, sampled[0])


def test_an_error_in_the_progress_callback_stops_the_run(client, tmp_path):
    text = f"{MORNING}{UNVALIDATED}[solve]\nstep = 1\n[sweep]\ndraw = {{ count = 3000, cv = 0.1 }}"
    blocks = stages.prepare(study_of(tmp_path, text), tmp_path / "out.zarr").blocks
    in_flight = []

    def stop(progress):
        in_flight.append(len(client.futures))
        if len(in_flight) > 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        stages.evaluate(tmp_path / "out.zarr", client, on_progress=stop)
    assert 0 < max(in_flight) <= 16 < blocks
    client.submit(int, pure=False).result()  # Releases are sent in order with this.
    assert read_status(tmp_path / "out.zarr").state == "unfinished"
    assert not [key for key in client.futures if "solve_block" in str(key)]


def test_a_rerun_mends_missing_and_damaged_files(sampled, client, tmp_path):
    store, study = tmp_path / "out.zarr", study_of(tmp_path, SAMPLED)
    run_here(study, store)
    assert read_status(store, verify=True).state == "finished"
    (store / "mean_wait/c.0.0.0.0").unlink()
    flipped = bytearray((store / "in_system/c.0.4.1.0").read_bytes())
    flipped[20] ^= 1
    (store / "in_system/c.0.4.1.0").write_bytes(flipped)
    (store / "arrival_scale/c.0").write_bytes(b"")
    (store / "servers/zarr.json").write_text("{")
    status = read_status(store, verify=True)
    assert status.state == "damaged"
    assert [(fault.labels, fault.error) for fault in status.damaged] == [
        ("the study's inputs", "servers/zarr.json is damaged; arrival_scale/c.0 is damaged"),
        ("arrival_scale=0.8, extra_servers=-1", "mean_wait/c.0.0.0.0 is missing"),
        ("arrival_scale=1.2, extra_servers=0", "in_system/c.0.4.1.0 is damaged"),
    ]
    run_study(study, store, client)
    assert read_status(store, verify=True).state == "finished"
    assert_same_values(store, sampled[0])


def test_every_sweep_key_reaches_the_store(tmp_path):
    text = """[sweep]
        end_of_shift = ["exhaustive", "preemptive"]
        plan = { lean = [5, 9, 6, 0, 3], flat = 8 }
        patience = ["2min", inf]
        service_cv = [0.5, 1]
        draw = { count = 2, cv = 0.2 }
        service_time = ["2min"]
        service_time_scale = [1.25]
        server_scale = [1.5]
        extra_servers = [1]
        shrinkage = [0.25]
        arrival_scale = [0.9]
        answer_within = ["10s"]
        initial_in_system = [3]
        [solve]
        step = "5min"
        sample = "end"
        measures = ["service_level", "in_system"]
        [validate]
        replications = 50"""
    study = study_of(tmp_path, MORNING + text)
    warm(study)
    run_here(study, tmp_path / "out.zarr")
    results = loaded(tmp_path / "out.zarr").squeeze()
    assert "utilization" not in results and "draw_factor" in results.coords
    for rule, patience, cv in itertools.product(
        ["exhaustive", "preemptive"], [120, np.inf], [0.5, 1]
    ):
        fields = {"end_of_shift": rule, "patience": patience, "service_cv": cv}
        here = results.sel(plan="lean", draw=1, **fields)
        scenario = morning(
            arrivals=ARRIVALS * 0.9 * float(here.draw_factor),
            servers=[6, 11, 8, 0, 4],
            service_time=150,
            answer_within=10,
            initial_in_system=3,
            **fields,
        )
        for method in ("sbc", "simulation"):
            arguments = {"step": 300, "sample": "end", "measures": ["service_level", "in_system"]}
            result = solve(scenario, method, replications=50, **arguments)
            assert_holds(here.sel({"method": method}), result)
    np.testing.assert_allclose(here.arrivals[:3], scenario.arrivals[0].item() / 3)
    assert here.server_hours == pytest.approx(29 / 4)
    assert here.deviation.measure.values.tolist() == ["service_level", "in_system"]
    gap = float(abs(here.in_system.diff("method")).mean())
    assert here.deviation.sel({"method": "sbc", "measure": "in_system"}) == pytest.approx(
        gap, rel=1e-5
    )


def test_scenarios_that_differ_only_in_their_rule_share_a_block(tmp_path):
    text = """[sweep]
        draw = { count = 40, cv = 0.2 }
        end_of_shift = ["preemptive", "exhaustive"]
        [solve]
        methods = ["exact"]\n"""
    study = study_of(tmp_path, MORNING.replace("10, 0, 5", "4, 0, 5") + text + UNVALIDATED)
    run_here(study, tmp_path / "out.zarr")
    assert open_results(tmp_path / "out.zarr").chunks["end_of_shift"] == (2,)
    results = loaded(tmp_path / "out.zarr").sel({"method": "exact"})
    assert not results.in_system[:, 0].equals(results.in_system[:, 1])
    for rule in ("preemptive", "exhaustive"):
        expected = solve(study.scenario(end_of_shift=rule), "exact")
        assert_holds(results.sel(end_of_shift=rule), expected)


def test_a_study_with_no_sweep(tmp_path):
    summary = run_here(study_of(tmp_path, MORNING + "[validate]\nmethod = 'exact'"), tmp_path / "s")
    results = open_results(tmp_path / "s")
    assert_holds(results.sel({"method": "exact"}), solve(morning(), "exact"))
    assert results.done.shape == () and results.done and results.server_hours == 7.75
    assert summary.headline.worst_labels == {}
    assert read_status(tmp_path / "s", verify=True).state == "finished"


def test_period_goes_to_the_methods_that_take_one(tmp_path):
    text = "[solve]\nmethods = ['sbc', 'psa', 'simulation']\nperiod = '5min'\n" + UNVALIDATED
    run_here(study_of(tmp_path, MORNING + text), tmp_path / "out.zarr")
    results = loaded(tmp_path / "out.zarr")
    assert_holds(results.sel({"method": "sbc"}), solve(morning(), period="5min"))
    assert_holds(results.sel({"method": "psa"}), solve(morning(), "psa"))
    assert_holds(results.sel({"method": "simulation"}), solve(morning(), "simulation"))
    assert read_status(tmp_path / "out.zarr", verify=True).damaged == ()


def test_limits_count_scenarios_past_them_and_those_without_an_answer(tmp_path):
    text = """[solve]\nmethods = ["sbc", "sipp"]
        [validate]\nmethod = "exact"\nmax_deviation = { in_system = 0.8, mean_wait = "1h" }"""
    summary = run_here(study_of(tmp_path, MORNING + SWEEP + text), tmp_path / "out.zarr")
    stored = loaded(tmp_path / "out.zarr").deviation.sel(measure="in_system")
    found = {(each.method, each.measure): each for each in summary.deviations}
    assert (
        0 < found["sbc", "in_system"].past_limit == (stored.sel({"method": "sbc"}) > 0.8).sum() < 15
    )
    unstable = int(stored.sel({"method": "sipp"}).isnull().sum())
    assert 0 < unstable == found["sipp", "in_system"].undefined
    assert found["sipp", "mean_wait"].past_limit == unstable
    assert found["sbc", "mean_wait"].past_limit == 0
    assert len(summary.breaches) == 3
    assert "sbc's in_system is further than 0.8 from exact in" in summary.breaches[0]


def test_a_store_alone_rebuilds_its_scenarios(tmp_path, client):
    text = BY_DAY + "[scenario]\nservers = { erlang_c = 0.8 }" + SWEEP + UNVALIDATED
    study, store = study_of(tmp_path, text, DAYS), tmp_path / "out.zarr"
    (tmp_path / "forecast.csv").unlink()
    (tmp_path / "study.toml").unlink()
    run_study(study, store, client)
    results, rebuilt = loaded(store), read_study(store)
    assert rebuilt.fingerprint == study.fingerprint
    assert str(results.day.values[2]).startswith("2024-03-07T00:00")
    assert results.time[0] == np.timedelta64(8, "h")
    labels = {"day": "2024-03-05", "arrival_scale": 1.1, "extra_servers": -1}
    scenario = rebuilt.scenario(**labels)
    np.testing.assert_allclose(scenario.arrivals, [27.5, 66, 11])
    assert_holds(results.sel(labels).sel({"method": "sbc"}), solve(scenario))
    inputs = xr.open_zarr(store, group="inputs")
    assert inputs.arrivals.sel(day="2024-03-05").values.tolist() == [25, 60, 10]


def test_times_with_a_zone_are_stored_in_utc(tmp_path):
    text = '[table]\npath = "forecast.csv"\nlast = 2024-03-04\nzone = "America/New_York"\n'
    study = study_of(tmp_path, text + "[scenario]\nservers = 5\n" + UNVALIDATED, DAYS)
    run_here(study, tmp_path / "out.zarr")
    results = loaded(tmp_path / "out.zarr")
    assert results.time[0] == np.datetime64("2024-03-04T13:00")
    assert results.time.attrs["timezone"] == results.attrs["time_zone"] == "America/New_York"
    assert str(read_study(tmp_path / "out.zarr").scenario().start.tz) == "America/New_York"


def test_staffing_to_a_service_level_runs_on_the_cluster_and_resumes(tmp_path, client):
    text = BY_DAY + "[scenario]\nservers = { service_level = 0.8 }\n[sweep]\narrival_scale = [1, 2]"
    study, store = study_of(tmp_path, text + "\n" + UNVALIDATED, DAYS), tmp_path / "out.zarr"
    expected = sbc_engine.staff(study.forecast(), service_level=0.8).transpose("day", "time")
    assert (expected.values != study.staffed).any()  # Or Erlang C's stand-in could pass for it.
    stages.prepare(study, store)
    assert not list(store.glob("inputs/staffed/c*"))
    with pytest.raises(StudyError, match="found when it runs"):
        read_study(store).scenario()
    run_study(study, store, client)
    np.testing.assert_array_equal(loaded(store).servers, expected)

    kept = (store / "inputs/staffed/c.0.0").stat().st_ino
    (store / "inputs/staffed/c.1.0").unlink()
    assert read_status(store, verify=True).state == "damaged"
    run_study(study, store, client)
    assert (store / "inputs/staffed/c.0.0").stat().st_ino == kept
    np.testing.assert_array_equal(read_study(store).scenario().servers, expected)


def test_an_unfinished_store_cannot_be_summarised(tmp_path):
    stages.prepare(study_of(tmp_path, SAMPLED), tmp_path / "out.zarr")
    with pytest.raises(RunError, match="blocks are not done"):
        stages.summarise(tmp_path / "out.zarr")
