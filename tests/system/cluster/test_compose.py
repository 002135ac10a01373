"""The Compose file's commands and settings, as plain processes in one namespace.

Service names resolve to loopback addresses, and the image's folders lie in a temporary one.
"""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import yaml

from pipeline import open_runs
from tests.system.cluster.hosts import host, install
from tests.system.daemons import DEPLOY, daemon, environment, plant_namesakes
from tests.system.runs import wait_until

VARIABLES = {"POSTGRES_PASSWORD": "dummy1", "PREFECT_LOGIN": "admin:dummy2", "DASK_WORKERS": "2"}
NAMES = {"postgres": "127.0.0.2", "prefect": "127.0.0.3", "scheduler": "127.0.0.4"}


def lay_out_image(root):
    for source in (path for path in DEPLOY.iterdir() if path.is_file()):
        (root / "deploy").mkdir(exist_ok=True)
        text = re.sub(r"(?<=\s)/(data|tls|deploy)\b", rf"{root}/\1", source.read_text())
        Path(shutil.copy(source, root / "deploy")).write_text(text)
    (root / "data").mkdir()
    text = (root / "deploy/compose.yaml").read_text()
    return yaml.safe_load(re.sub(r"\$\{(\w+)[^}]*\}", lambda m: VARIABLES[m[1]], text))["services"]


def postgres_command(machine, service, folder):
    """What the postgres image does with its two settings."""
    user, password = (service["environment"][f"POSTGRES_{key}"] for key in ("USER", "PASSWORD"))
    tools, as_postgres = (
        max(Path("/usr/lib/postgresql").glob("*/bin")),
        ["runuser", "-upostgres", "--"],
    )
    shutil.chown(folder, "postgres")
    (folder / "password").write_text(password)
    login = ["--username", user, "--pwfile", folder / "password", "--auth", "scram-sha-256"]
    machine.run(*as_postgres, tools / "initdb", *login, folder / "data", cwd=folder)
    with (folder / "data/pg_hba.conf").open("a") as rules:
        rules.write("host all all 127.0.0.0/8 scram-sha-256\n")
    server = [*as_postgres, tools / "postgres"]
    create = {"input": f"create database {user}", "cwd": folder}
    machine.run(*server, "--single", "-D", folder / "data", "postgres", **create)
    return [*server, "-D", folder / "data", "-h", "postgres", "-k", folder]


def test_the_services_make_a_nightly_run(tmp_path):
    install("postgresql", "openssl", "curl")
    services = lay_out_image(tmp_path)
    assert "--limit 1" in services["prefect-worker"]["command"]
    plant_namesakes(tmp_path / "data", "flows.py")
    with ExitStack() as stack:
        database = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        machine = stack.enter_context(host(NAMES))

        def within(name):
            env = environment(tmp_path / name, **services[name].get("environment", {}))
            (tmp_path / name).mkdir(exist_ok=True)
            folder = services[name].get("working_dir", tmp_path / "data")
            return {"env": env | {"no_proxy": "*"}, "cwd": folder}

        def succeeds(name, command):
            words = [*machine.enter, *shlex.split(command)]
            tried = subprocess.run(words, stderr=subprocess.DEVNULL, **within(name))
            return tried.returncode == 0 or time.sleep(2)

        def bring_up(name, service):
            if name in ("certificate", "deployment"):
                wait_until(lambda: succeeds(name, service["command"]), 240)
                return
            command = shlex.split(service.get("command", ""))
            command = command or postgres_command(machine, service, database)
            for replica in range(service.get("deploy", {}).get("replicas", 1)):
                log = tmp_path / f"{name}-{replica}.log"
                stack.enter_context(daemon([*machine.enter, *command], log, **within(name)))
            if "healthcheck" in service:
                wait_until(lambda: succeeds(name, service["healthcheck"]["test"]), 240)

        up = set()
        for name, service in services.items():
            assert up >= set(service.get("depends_on", ()))
            bring_up(name, service)
            up.add(name)

        client = within("prefect-worker")
        machine.run("sbc", "init", **client)
        study = tmp_path / "data/study.toml"
        study.write_text(study.read_text().replace('scenarios = "all"', "scenarios = 20"))
        watch = ["--watch", "--watch-interval", 2]
        machine.run("prefect", "deployment", "run", "scheduled-study/nightly", *watch, **client)
        runs = open_runs(tmp_path / "data/runs")
        assert runs.done.all() and runs.validated.sum() == 20
        assert "the scheduler at tls://" in (tmp_path / "prefect-worker-0.log").read_text()

        exposed = {port for port in machine.listening() if not port.startswith("127.0.0.1:")}
        log = (tmp_path / "scheduler-0.log").read_text()
        workers = re.findall(r"Register worker addr: tls://[\d.]+:(\d+)", log)
        assert len(workers) == 2
        assert {port.rpartition(":")[2] for port in exposed} == {"5432", "4200", "8786", *workers}
        ask = ["curl", "-s", "--noproxy", "*", "-o", os.devnull, "-w", "%{http_code}", "-X", "POST"]
        assert machine.run(*ask, "http://prefect:4200/api/flow_runs/filter") == "401"
    published = [port for service in services.values() for port in service.get("ports", ())]
    assert published == ["127.0.0.1:4200:4200"]
