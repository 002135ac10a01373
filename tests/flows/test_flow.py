"""`sbc run` and the flows, against one real Prefect server and one real Dask cluster."""

import json
import os
import time
from datetime import UTC, datetime
from pathlib import Path

import dask
import httpx
import pytest
import xarray as xr
from markdown_it import MarkdownIt
from prefect import get_client
from prefect.client.schemas.sorting import FlowRunSort
from prefect.flow_engine import run_flow
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Scheduled

import flows
import sbc_engine
from flows import tasks
from flows.scheduled import scheduled_study
from flows.server.embedded import embedded_prefect
from pipeline import RunError, StudyError, build_study, load_study, open_results, open_runs
from pipeline.results.scheduled_runs import run_store
from pipeline.run import stages
from tests.pipeline.studies import (
    BY_DAY,
    DAYS,
    MORNING,
    UNVALIDATED,
    run_here,
    study_of,
    write_study,
)

SWEEP = "[sweep]\nextra_servers = [0, 1]\n"
STUDY = f'name = "morning"\n{MORNING}{SWEEP}[validate]\nmethod = "exact"\n'
STRICT = STUDY + "max_deviation = { service_level = 0.0001 }\n"
CONNECTING = "distributed.comm.timeouts.connect"
NOBODY = "http://127.0.0.1:1/api"


@pytest.fixture(scope="module", autouse=True)
def prefect():
    with embedded_prefect(), get_client(sync_client=True) as client:
        yield client


def latest_run(prefect):
    return prefect.read_flow_runs(sort=FlowRunSort.START_TIME_DESC, limit=1)[0]


def of_run(prefect, kind, run, until=bool):
    """Task runs and logs reach the server a little after the flow has returned."""
    wanted = {"flow_runs": {"id": {"any_": [str(run.id)]}}}
    if kind == "logs":
        wanted = {"logs": {"flow_run_id": {"any_": [str(run.id)]}}}
    for _ in range(300):
        if until(found := prefect.request("POST", f"/{kind}/filter", json=wanted).json()):
            return found
        time.sleep(0.1)
    pytest.fail(f"The server has only {found}")


def test_the_flow_fills_a_store_and_shows_its_stages(prefect, scheduler, tmp_path):
    path = write_study(tmp_path, STUDY)
    summary = flows.evaluate_study(path, tmp_path / "out.zarr", scheduler)

    stored = xr.open_zarr(tmp_path / "out.zarr").sel({"method": "sbc", "extra_servers": 1})
    solved = sbc_engine.solve(load_study(path).scenario(extra_servers=1))
    assert stored.in_system.values == pytest.approx(solved.in_system.values, rel=1e-6)
    assert (summary.scenarios, summary.validated) == (2, 2)
    assert "morning" in (tmp_path / "out.html").read_text()

    run = latest_run(prefect)
    assert run.state.is_completed() and run.name.startswith("morning 2")
    stages_run = of_run(
        prefect, "task_runs", run, lambda t: [x["state_type"] for x in t] == ["COMPLETED"] * 4
    )
    names = [task["name"] for task in sorted(stages_run, key=lambda t: t["start_time"])]
    assert names == ["prepare", "evaluate", "summarise", "report"]
    artifacts = {found["key"]: found["data"] for found in of_run(prefect, "artifacts", run)}
    assert artifacts["morning-progress"] == 100
    worst = 100 * float(stored_deviation(tmp_path / "out.zarr").max())
    assert f"| {worst:.1f} points |" in artifacts["morning-summary"]


def test_the_flow_takes_a_built_study_and_records_its_name_as_text(prefect, scheduler, tmp_path):
    seconds = xr.DataArray([150, 200, 250], dims="case")
    cases = sbc_engine.Scenario(interval="1h", arrivals=[60, 90], servers=7, service_time=seconds)
    name = "<img src=x> [a](b) *c* | _d_"
    study = build_study(cases, name=name, validate={"method": "none"})
    assert flows.evaluate_study(study, tmp_path / "out.zarr", scheduler).scenarios == 3
    stored = open_results(tmp_path / "out.zarr").in_system.sel(solver="sbc")
    assert stored.values == pytest.approx(sbc_engine.solve(cases).in_system.values, rel=1e-6)
    run = latest_run(prefect)
    assert run.parameters["study"] == name and (tmp_path / "out.html").exists()
    (markdown,) = [x["data"] for x in of_run(prefect, "artifacts", run) if x["type"] == "markdown"]
    assert "<h1>&lt;img src=x&gt; [a](b) *c* | _d_</h1>" in MarkdownIt().render(markdown)


def stored_deviation(store):
    return (
        xr.open_zarr(store).deviation.sel({"method": "sbc", "measure": "service_level"}).compute()
    )


def test_a_changed_study_needs_reuse_or_overwrite(command, scheduler, tmp_path):
    arguments = ("run", "--scheduler", scheduler)
    run_here(study_of(tmp_path, STUDY), "results.zarr")
    write_study(tmp_path, STUDY.replace("[0, 1]", "[0, 1, 2]"))
    status, _, notices = command(*arguments, "--no-prefect")
    assert status == 2 and "extra_servers" in notices
    status, output, _ = command(*arguments, "--out", "new.zarr", "--reuse", "results.zarr")
    assert status == 0 and "Reused 2 scenarios from results.zarr, and solved 1." in output
    assert command(*arguments, "--no-prefect", "--overwrite")[0] == 0
    assert open_results("results.zarr").sizes["extra_servers"] == 3


def test_run_ends_with_a_summary_and_a_rerun_resumes(command, scheduler, tmp_path):
    write_study(tmp_path, STUDY)
    status, output, notices = command("run", "--scheduler", scheduler, "--no-prefect")
    worst = stored_deviation("results.zarr").idxmax().item()
    assert status == 0 and "2 of 2 scenarios" in notices
    assert "2 scenarios in" in output and f"at extra_servers={worst:.0f}" in output
    assert output.endswith("Report: results.html\n") and Path("results.html").is_file()
    (python,) = [line for line in output.splitlines() if "open_results" in line]
    exec(python.partition(": ")[2])

    status, _, notices = command("run", "--scheduler", scheduler)
    assert status == 0 and "2 done already" in notices


@pytest.mark.parametrize("flags", [[], ["--no-prefect"]])
def test_passing_max_deviation_keeps_the_results(command, prefect, scheduler, tmp_path, flags):
    write_study(tmp_path, STRICT).rename("strict.toml")
    status, output, notices = command("run", "strict.toml", "--scheduler", scheduler, *flags)
    assert status == 3 and "further than 0.0001" in notices and "Report: strict.html" in output
    assert open_results("strict.zarr").done.all()
    if not flags:
        state = latest_run(prefect).state
        assert state.is_failed() and "service_level is further than 0.0001" in state.message


@pytest.mark.parametrize(
    "parameters",
    [
        {"store": "s3://key:hunter2@bucket/out.zarr"},
        {"store": "s3://bucket/out.zarr?secret=hunter2"},
        {"store": "out.zarr", "scheduler": "tls://me:hunter2@127.0.0.1:1"},
    ],
)
def test_credentials_are_refused_before_prefect_sees_them(prefect, tmp_path, parameters):
    before = len(prefect.read_flow_runs())
    with pytest.raises(StudyError, match="in the environment") as refusal:
        flows.evaluate_study(write_study(tmp_path, STUDY), **parameters)
    assert "hunter2" not in str(refusal.value)
    assert len(prefect.read_flow_runs()) == before


def test_a_tables_password_stays_out_of_the_log(prefect, scheduler, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.retrying.BACK_OFF_SECONDS", (0, 0))
    table = '[table]\npath = "http://me:hunter2@127.0.0.1:1/forecast.csv?token=hunter2"\n'
    with pytest.raises(RunError, match="the connection failed"):
        flows.evaluate_study(write_study(tmp_path, table), tmp_path / "out.zarr", scheduler)
    run = latest_run(prefect)
    logs = of_run(prefect, "logs", run, lambda logs: "Flow run encountered" in str(logs))
    assert run.state.is_failed() and "forecast.csv" in run.state.message
    assert "hunter2" not in f"{logs}{run.model_dump_json()}"


def test_a_retry_resumes_its_store_and_the_next_run_rereads(prefect, scheduler, tmp_path):
    text = f'name = "daily"\n{BY_DAY}[scenario]\nservers = 8\n{UNVALIDATED}'
    path, out = write_study(tmp_path, text, DAYS), tmp_path / "runs"
    parameters = {"study": str(path), "out": str(out), "scheduler": scheduler}
    first, second = (datetime(2024, 3, day, 2, tzinfo=UTC) for day in (3, 4))

    def scheduled(time):
        state = Scheduled(scheduled_time=time)
        return prefect.create_flow_run(scheduled_study, parameters=parameters, state=state)

    run = scheduled(first)
    stages.prepare(load_study(path), run_store(out, "daily", first))  # As far as a first try got.
    write_study(tmp_path, text, DAYS.replace("03-07", "03-08"))
    for state in ("RUNNING", "CRASHED", "SCHEDULED"):
        body = {"state": {"type": state}, "force": True}
        prefect.request("POST", f"/flow_runs/{run.id}/set_state", json=body)
    for flow_run in (prefect.read_flow_run(run.id), scheduled(second)):
        run_flow(scheduled_study, flow_run, parameters)

    stores = sorted(path.name for path in (out / "daily").glob("*.zarr"))
    assert stores == ["2024-03-03T020000Z.zarr", "2024-03-04T020000Z.zarr"]
    done = open_runs(out).done.sel(day=["2024-03-07", "2024-03-08"])
    assert done.values.tolist() == [[True, False], [False, True]]


def test_a_scheduled_run_outlasts_a_missing_scheduler(scheduler, tmp_path, monkeypatch):
    file, tries = tmp_path / "scheduler.json", []

    def scheduler_returns(*arguments):
        tries.append(file.write_text(json.dumps({"address": scheduler})))
        dask.config.set({CONNECTING: "30s"})
        return may_pass(*arguments)

    may_pass = tasks._may_pass_next_time
    monkeypatch.setattr(tasks, "_may_pass_next_time", scheduler_returns)
    monkeypatch.setattr(tasks, "RETRY_SECONDS", 0)
    with dask.config.set({CONNECTING: "0.1s"}):
        scheduled_study(str(write_study(tmp_path, STUDY)), str(tmp_path / "runs"), str(file))
    assert len(tries) == 1 and open_runs(tmp_path / "runs").done.all()


@pytest.mark.parametrize(
    ("url", "flags", "expected", "message"),
    [
        (None, [], 2, "prefect server start"),
        (NOBODY, [], 1, f"No Prefect server answers at {NOBODY}"),
        (NOBODY, ["--timezone", "Berlin"], 2, "Europe/Berlin"),
        (NOBODY, ["--workers", "0"], 2, "1 or more"),
    ],
)
def test_serve_says_what_it_lacks(command, tmp_path, url, flags, expected, message):
    write_study(tmp_path, STUDY)
    with temporary_settings({PREFECT_API_URL: url} if url else {}, None, [PREFECT_API_URL]):
        status, _, notices = command("serve", "--out", "runs", "--cron", "0 2 * * *", *flags)
    assert status == expected and message in notices


def test_serve_refuses_a_bad_schedule(command):
    status, _, notices = command("serve", "--out", "runs", "--cron", "nightly")
    assert status == 2 and '"nightly" is not a schedule' in notices


def test_an_unreachable_server_is_named_without_its_password(tmp_path):
    with (
        temporary_settings({PREFECT_API_URL: NOBODY.replace("//", "//me:hunter2@")}),
        pytest.raises(RunError, match=f"answers at {NOBODY}"),
    ):
        flows.evaluate_study(write_study(tmp_path, STUDY), tmp_path / "out.zarr")


def test_the_embedded_server_is_private_and_silent(prefect):
    assert prefect.api_url.host == "127.0.0.1"
    assert httpx.post(f"{prefect.api_url}flow_runs/filter").status_code == 401
    assert not prefect.request("GET", "/admin/settings").json()["server"]["analytics_enabled"]
    assert [path.name for path in Path(os.environ["PREFECT_HOME"]).glob("prefect.db.*")] == []
