"""Scheduled runs, through a real Prefect server on loopback."""

import re
import signal
import time
from contextlib import ExitStack, suppress

import httpx
import psutil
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
    plant_namesakes,
    wait_until_gone,
)
from tests.system.runs import STUDY, finish, wait_until

DAILY = f'name = "daily"\n{BY_DAY}[scenario]\nservers = 8\n{UNVALIDATED}'
SERVE = ["sbc", "serve", "--out", "runs", "--cron", "0 2 29 2 *", "--workers", 1]


class Server:
    def __init__(self, folder):
        self.folder, self.port, self.running = folder, free_port(), ExitStack()
        self.url = f"http://127.0.0.1:{self.port}/api"
        self.env = environment(
            folder,
            PREFECT_API_URL=self.url,
            PREFECT_SERVER_UI_ENABLED="false",
            PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS=3,
            PREFECT_WORKER_QUERY_SECONDS=2,
            PREFECT_RUNNER_POLL_FREQUENCY=2,
        )

    def boot(self):
        """Kill the server if it is up, as a power cut would, and start it on the same database."""
        self.running.close()
        command = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", self.port]
        here = {"env": self.env, "cwd": self.folder}
        self.running.enter_context(daemon(command, self.folder / "server.log", **here))
        eventually(self.is_up)

    def post(self, path, **body):
        for _ in range(5):  # It answers 503 while SQLite is locked, and its own client retries.
            if (answer := httpx.post(self.url + path, json=body, timeout=60)).status_code != 503:
                break
            time.sleep(1)
        return answer.raise_for_status().json()

    def get(self, path):
        return httpx.get(self.url + path, timeout=60).raise_for_status().json()

    def is_up(self):
        try:
            return self.get("/health")
        except httpx.TransportError:
            return False

    def deployment(self, name):
        path = f"/deployments/name/scheduled-study/{name}"
        eventually(lambda: httpx.get(self.url + path, timeout=60).is_success)
        return self.get(path)

    def new_run(self, name):
        return self.post(f"/deployments/{self.deployment(name)['id']}/create_flow_run")

    def state(self, run):
        return self.get(f"/flow_runs/{run['id']}")["state_name"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with (server := Server(tmp_path_factory.mktemp("server"))).running:
        server.boot()
        yield server


def eventually(condition, seconds=240):
    """Ask only now and then, since the server shares its cores with the run."""
    wait_until(lambda: condition() or time.sleep(0.5), seconds)


def spawned(process):
    """The descendants that multiprocessing started, parents first."""
    found = []
    for each in descendants(process):
        with suppress(psutil.NoSuchProcess):  # It has ended since it was listed.
            found += [each] * ("spawn_main" in " ".join(each.cmdline()))
    return found


def shipped_command(start):
    """The line of prefect.yaml's opening comment that starts so."""
    return re.search(rf"(?m)^#\s+({start} .*)", (DEPLOY / "prefect.yaml").read_text())[1].split()


def deploy(server, folder, *flags):
    eventually(lambda: server.post("/work_pools/filter"))
    command = ["prefect", "--no-prompt", "deploy", "--prefect-file", DEPLOY / "prefect.yaml"]
    paths = ["--param", f"study={folder}/study.toml", "--param", f"out={folder}/runs"]
    deployed = finish([*command, "--name", "nightly", *paths, *flags], env=server.env, cwd=DEPLOY)
    assert deployed.returncode == 0, deployed.stdout + deployed.stderr


def test_the_shipped_deployment_runs_on_schedule(server, tmp_path):
    write_study(tmp_path, DAILY, DAYS)
    plant_namesakes(tmp_path, "flows/__init__.py")
    worker = shipped_command("prefect worker start")
    with daemon(worker, tmp_path / "worker.log", env=server.env, cwd=tmp_path):
        deploy(server, tmp_path, "--cron", "* * * * *")
        completed = {"state": {"type": {"any_": ["COMPLETED"]}}}
        eventually(lambda: server.post("/flow_runs/filter", flow_runs=completed))
    httpx.delete(f"{server.url}/deployments/{server.deployment('nightly')['id']}", timeout=60)

    (run, *_) = server.post("/flow_runs/filter", flow_runs=completed, sort="START_TIME_ASC")
    assert run["auto_scheduled"] and run["name"].startswith("daily 2")
    runs = open_runs(tmp_path / "runs").isel(run=0)
    assert runs.done.all() and str(runs.run.values)[:19] == run["expected_start_time"][:19]


def test_served_runs_take_turns_and_cancelling_stops_the_cluster(server, tmp_path):
    write_study(tmp_path, ENDLESS)
    plant_namesakes(tmp_path, "flows.py")
    command = [*SERVE, "--timezone", "Asia/Tokyo"]
    with daemon(command, tmp_path / "log", env=server.env, cwd=tmp_path) as serve:
        assert server.deployment("endless")["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"

        first = server.new_run("endless")
        only_first = {"id": {"any_": [first["id"]]}}
        bar = {"flow_runs": only_first, "artifacts": {"type": {"any_": ["progress"]}}}
        eventually(lambda: "of 501" in str(server.post("/artifacts/filter", **bar)))
        cluster = spawned(serve)
        assert len(cluster) == 2  # The run's process, and its worker

        write_study(tmp_path, DAILY, DAYS)
        second = server.new_run("endless")
        time.sleep(10)  # Five times as long as the runner takes to look for work.
        assert server.state(second) in ("Scheduled", "Late")

        server.post(f"/flow_runs/{first['id']}/set_state", state={"type": "CANCELLING"})
        eventually(lambda: server.state(first) == "Cancelled")
        wait_until_gone(cluster, 25)  # Prefect kills after 30 s, which would strand a job.
        eventually(lambda: server.state(second) == "Completed")
        assert open_runs(tmp_path / "runs", "daily").done.all()

        serve.send_signal(signal.SIGTERM)
        assert serve.wait(60) == 0
    deployment = server.deployment("endless")
    assert deployment["paused"] or not deployment["schedules"][0]["active"]


@pytest.mark.parametrize("way", ["sbc serve", "work pool"])
def test_after_a_reboot_during_a_run_the_next_one_runs(server, tmp_path, way):
    name = "rebooted" if way == "sbc serve" else "nightly"
    command = SERVE if way == "sbc serve" else shipped_command("prefect worker start")
    here = {"env": server.env, "cwd": tmp_path}
    write_study(tmp_path, ENDLESS.replace("endless", name))
    # As release 0.1.0 deployed it, with a slot on the server that has to go.
    flow = server.post("/flows/", name="scheduled-study")
    server.post("/deployments/", name=name, flow_id=flow["id"], concurrency_limit=1)
    with daemon(command, tmp_path / "log", **here):
        if way == "work pool":
            deploy(server, tmp_path)
        eventually(lambda: server.deployment(name)["entrypoint"])
        cut_short = server.new_run(name)
        eventually(lambda: server.state(cut_short) == "Running")
        following = server.new_run(name)
        time.sleep(10)
        assert server.get(f"/flow_runs/{following['id']}")["state_type"] == "SCHEDULED"
        server.running.close()
    server.boot()
    write_study(tmp_path, DAILY.replace("daily", name), DAYS)
    if way == "sbc serve":
        plant_namesakes(tmp_path, "flows/__init__.py")
    with daemon(command, tmp_path / "log", **here):
        eventually(lambda: server.state(following) == "Completed", 150)
    assert open_runs(tmp_path / "runs", name).done.all()


def test_a_server_that_goes_down_during_a_run_does_not_cost_the_report(server, tmp_path):
    study, log = write_study(tmp_path, STUDY, DAYS), tmp_path / "log"
    env = server.env | {"PREFECT_CLIENT_MAX_RETRIES": "1"}  # Five would take a minute.
    bars = {"artifacts": {"key": {"any_": ["study-progress"]}}}
    with daemon(["sbc", "run", study, "--workers", 1], log, env=env) as run:
        # Hold the worker, so that the run can't end before the server does.
        wait_until(lambda: spawned(run))
        (held := spawned(run)[-1]).suspend()
        eventually(lambda: server.post("/artifacts/filter", **bars))
        server.running.close()
        held.resume()
        status = run.wait(300)
    server.boot()
    assert status == 0 and "Traceback" not in log.read_text()
    assert "stopped answering" in log.read_text() and (tmp_path / "results.html").is_file()


def test_a_served_run_gets_its_report_though_the_server_has_gone(server, tmp_path):
    write_study(tmp_path, f'name = "outage"\n{STUDY}', DAYS)
    bars = {"artifacts": {"key": {"any_": ["outage-progress"]}}}
    with daemon(SERVE, tmp_path / "log", env=server.env, cwd=tmp_path) as serve:
        server.new_run("outage")
        wait_until(lambda: len(spawned(serve)) == 2)  # The run's process, and its worker
        (held := spawned(serve)[-1]).suspend()
        eventually(lambda: server.post("/artifacts/filter", **bars))
        server.running.close()
        held.resume()
        wait_until(lambda: list(tmp_path.glob("runs/outage/*.html")), 120)
    server.boot()


def test_serve_ends_with_status_1_when_the_server_stays_away(server, tmp_path):
    write_study(tmp_path, DAILY.replace("daily", "forsaken"), DAYS)
    env, log = server.env | {"PREFECT_CLIENT_MAX_RETRIES": "0"}, tmp_path / "log"
    with daemon(SERVE, log, env=env, cwd=tmp_path) as serve:
        eventually(lambda: server.deployment("forsaken")["status"] == "READY")
        server.running.close()
        status = serve.wait(120)
    server.boot()
    assert status == 1 and "No Prefect server answers" in log.read_text().splitlines()[-1]
