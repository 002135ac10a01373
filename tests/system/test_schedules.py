"""Scheduled runs, through a real Prefect server on loopback."""

import signal
import time

import httpx
import pytest

from pipeline import open_runs
from tests.pipeline.studies import BY_DAY, DAYS, UNVALIDATED, write_study
from tests.system.daemons import (
    DEPLOY,
    ENDLESS,
    daemon,
    descendants,
    environment,
    free_port,
    wait_until_gone,
)
from tests.system.runs import finish, wait_until

DAILY = f'name = "daily"\n{BY_DAY}[scenario]\nservers = 8\n{UNVALIDATED}'


class Server:
    def __init__(self, folder):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/api"
        self.env = environment(
            folder,
            PREFECT_API_URL=self.url,
            PREFECT_SERVER_UI_ENABLED="false",
            PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS=3,
            PREFECT_WORKER_QUERY_SECONDS=2,
            PREFECT_RUNNER_POLL_FREQUENCY=2,
        )

    def post(self, path, **body):
        return httpx.post(self.url + path, json=body, timeout=60).raise_for_status().json()

    def get(self, path):
        return httpx.get(self.url + path, timeout=60).raise_for_status().json()

    def is_up(self):
        try:
            return self.get("/health")
        except httpx.TransportError:
            return False

    def state(self, run):
        return self.get(f"/flow_runs/{run['id']}")["state_name"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = Server(folder := tmp_path_factory.mktemp("server"))
    command = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", server.port]
    with daemon(command, folder / "server.log", env=server.env, cwd=folder):
        eventually(server.is_up)
        yield server


def eventually(condition, seconds=240):
    """Ask only now and then, since the server shares its cores with the run."""
    wait_until(lambda: condition() or time.sleep(0.5), seconds)


def test_the_shipped_deployment_runs_on_schedule(server, tmp_path):
    study, out, log = write_study(tmp_path, DAILY, DAYS), tmp_path / "runs", tmp_path / "worker.log"
    here = {"env": server.env, "cwd": tmp_path}
    worker = ["prefect", "worker", "start", "--pool", "sbc", "--type", "process"]
    with daemon([*worker, "--install-policy", "never"], log, **here):
        eventually(lambda: server.post("/work_pools/filter"))
        deploy = ["prefect", "--no-prompt", "deploy", "--prefect-file", DEPLOY / "prefect.yaml"]
        paths = ["--param", f"study={study}", "--param", f"out={out}"]
        deployed = finish([*deploy, "--name", "nightly", "--cron", "* * * * *", *paths], **here)
        assert deployed.returncode == 0, deployed.stdout + deployed.stderr
        completed = {"state": {"type": {"any_": ["COMPLETED"]}}}
        eventually(lambda: server.post("/flow_runs/filter", flow_runs=completed))

    (run, *_) = server.post("/flow_runs/filter", flow_runs=completed, sort="START_TIME_ASC")
    assert run["auto_scheduled"] and run["name"].startswith("daily 2")
    runs = open_runs(out).isel(run=0)
    assert runs.done.all() and str(runs.run.values)[:19] == run["expected_start_time"][:19]
    deployment = server.get("/deployments/name/scheduled-study/nightly")
    assert deployment["global_concurrency_limit"]["limit"] == 1


def test_served_runs_take_turns_and_cancelling_stops_the_cluster(server, tmp_path):
    write_study(tmp_path, ENDLESS)
    command = ["sbc", "serve", "--out", "runs", "--cron", "0 2 29 2 *", "--timezone", "Asia/Tokyo"]
    path = "/deployments/name/scheduled-study/endless"
    with daemon(
        [*command, "--workers", 1], tmp_path / "log", env=server.env, cwd=tmp_path
    ) as serve:
        eventually(lambda: httpx.get(server.url + path, timeout=60).is_success)
        deployment = server.get(path)
        assert deployment["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"

        first = server.post(f"/deployments/{deployment['id']}/create_flow_run")
        only_first = {"id": {"any_": [first["id"]]}}
        bar = {"flow_runs": only_first, "artifacts": {"type": {"any_": ["progress"]}}}
        eventually(lambda: "of 501" in str(server.post("/artifacts/filter", **bar)))
        cluster = descendants(serve)
        assert any("spawn_main" in " ".join(process.cmdline()) for process in cluster)

        write_study(tmp_path, DAILY, DAYS)
        second = server.post(f"/deployments/{deployment['id']}/create_flow_run")
        eventually(lambda: server.state(second) != "Scheduled")
        assert server.state(second) == "AwaitingConcurrencySlot"

        server.post(f"/flow_runs/{first['id']}/set_state", state={"type": "CANCELLING"})
        eventually(lambda: server.state(first) == "Cancelled")
        wait_until_gone(cluster, 25)  # Prefect kills after 30 s, which would strand a job.
        eventually(lambda: server.state(second) == "Completed")
        assert open_runs(tmp_path / "runs", "daily").done.all()

        serve.send_signal(signal.SIGTERM)
        assert serve.wait(60) == 0
    assert server.get(path)["paused"] or not server.get(path)["schedules"][0]["active"]
