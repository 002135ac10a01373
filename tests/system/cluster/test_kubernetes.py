"""Every command of the generated and shipped manifests, run in the pinned environment.

Kubernetes itself is a stand-in, in a namespace of its own. Dask, TLS and the client are real.
"""

import base64
import json
import re
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml

from tests.pipeline.studies import assert_same_values, write_study
from tests.system.cluster.hosts import host
from tests.system.daemons import DEPLOY, ENDLESS, daemon, environment, tls_settings
from tests.system.runs import finish, run_command, unbroken_run, wait_until

API = "http://127.0.0.1:6443"
CLUSTERS = "apis/kubernetes.dask.org/v1/namespaces/default/daskclusters"
CONFIG = {
    "current-context": "test",
    "clusters": [{"name": "test", "cluster": {"server": API}}],
    "users": [{"name": "test", "user": {"token": "dummy"}}],
    "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
}


class Kubernetes:
    def __init__(self, machine, folder):
        self.machine, self.folder = machine, folder
        (folder / "config").write_text(json.dumps(CONFIG))
        (folder / "events.jsonl").touch()
        self.env = environment(folder, KUBECONFIG=folder / "config", no_proxy="*")

    def events(self, kind):
        lines = (self.folder / "events.jsonl").read_text().splitlines()
        return [event for event in map(json.loads, lines) if event["event"] == kind]

    def send(self, method, path, body):
        script = (
            "import httpx, sys; httpx.request(*sys.argv[1:], content=input()).raise_for_status()"
        )
        words = (sys.executable, "-c", script, method, f"{API}/{path}")
        self.machine.run(*words, input=json.dumps(body), env=self.env)

    def command(self, study, *lines, **changes):
        """`sbc run` with the shipped cluster file, changed in these keys."""
        text = (DEPLOY / "kubernetes/cluster.toml").read_text()
        text = text.replace("\n[options]", "\n".join(["\n[options]", 'name = "sbc"', *lines, ""]))
        for key, value in ({"workers": "{ minimum = 1, maximum = 2 }"} | changes).items():
            text = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", text)
        (file := self.folder / "cluster.toml").write_text(text)
        return [
            *self.machine.enter,
            *run_command(study, self.folder / "out.zarr", "--cluster", file),
        ]


@pytest.fixture
def unanswering(tmp_path):
    with host({"sbc-scheduler": "127.0.0.1", "sbc-scheduler.default": "127.0.0.1"}) as machine:
        yield Kubernetes(machine, tmp_path)


@pytest.fixture
def kubernetes(unanswering, tools, tmp_path):
    script = Path(__file__).with_name("stand_in_kubernetes.py")
    command = [*unanswering.machine.enter, tools / "python", "-P", script, tmp_path, 6443]
    with daemon(command, tmp_path / "kubernetes.log", env=unanswering.env, cwd=tmp_path):
        wait_until(lambda: unanswering.events("listening"))
        yield unanswering


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return unbroken_run(tmp_path_factory.mktemp("unbroken"))


@pytest.mark.parametrize("forward", ["false", "true"], ids=["from inside", "by a forwarded port"])
def test_the_cluster_file_runs_a_study(kubernetes, unbroken, dask_cluster_schema, forward):
    command = kubernetes.command(unbroken[0], f"port_forward_cluster_ip = {forward}")
    run = finish(command, env=kubernetes.env)
    assert run.returncode == 0 and "Traceback" not in run.stderr, run.stderr
    assert_same_values(kubernetes.folder / "out.zarr", unbroken[1])

    cluster, secret = (event["object"] for event in kubernetes.events("created"))
    jsonschema.validate(cluster["spec"], dask_cluster_schema)
    assert secret["metadata"]["ownerReferences"][0]["uid"] == cluster["metadata"]["uid"]
    assert "Registered to: tls://" in " ".join(
        (kubernetes.folder / "kubernetes.log").read_text().split()
    )
    assert bool(kubernetes.events("forwarded")) == (forward == "true")
    assert kubernetes.events("deleted")


def test_it_grows_admits_no_stranger_and_is_seen_idle_once_its_driver_is_killed(
    kubernetes, tmp_path
):
    command = kubernetes.command(write_study(tmp_path, ENDLESS.replace("200000", "20000")))
    with daemon(command, tmp_path / "log", env=kubernetes.env) as driver:
        wait_until(lambda: len(kubernetes.events("launched")) == 3, 120)
        script = "import distributed; distributed.Client('tcp://127.0.0.1:8786', timeout=2)"
        stranger = finish([*kubernetes.machine.enter, sys.executable, "-c", script])
        assert stranger.returncode == 1
        wait_until(lambda: "TLS handshake failed" in (tmp_path / "kubernetes.log").read_text(), 10)
        idle = len(kubernetes.events("idle"))
        driver.kill()
    wait_until(lambda: len(kubernetes.events("idle")) > idle, 120)


def test_a_scheduler_that_never_comes_ends_the_run_after_wait(kubernetes, unbroken):
    run = finish(kubernetes.command(unbroken[0], image='"absent"', wait='"5s"'), env=kubernetes.env)
    assert run.returncode == 1 and "Traceback" not in run.stderr, run.stderr
    assert re.search(r"after [5-9] s .* \(ImagePullBackOff\)", run.stderr)
    assert kubernetes.events("deleted")


def test_a_kubernetes_that_does_not_answer_is_a_clear_error(unanswering, unbroken):
    run = finish(unanswering.command(unbroken[0]), env=unanswering.env)
    assert run.returncode == 1 and "didn't start" in run.stderr, run.stderr
    assert "Traceback" not in run.stderr


def test_the_standing_cluster_runs_the_job_and_scales_down(kubernetes, unbroken, tmp_path):
    settings = tls_settings(tmp_path / "tls")
    files = {x.name: base64.b64encode(x.read_bytes()).decode() for x in tmp_path.glob("tls/*.pem")}
    secret = {"metadata": {"name": "sbc-tls"}, "data": files}
    kubernetes.send("POST", "api/v1/namespaces/default/secrets", secret)
    cluster = yaml.safe_load((DEPLOY / "kubernetes/dask-cluster.yaml").read_text())
    cluster["spec"]["worker"]["replicas"] = 2
    kubernetes.send("POST", CLUSTERS, cluster)

    job = yaml.safe_load((DEPLOY / "kubernetes/study-job.yaml").read_text())
    (driver,) = job["spec"]["template"]["spec"]["containers"]
    places = {"/data/study.toml": unbroken[0], "--out=s3://studies/results.zarr": "--out=out.zarr"}
    env = kubernetes.env | {"DASK_CONFIG": str(settings)}
    kubernetes.machine.run(*(places.get(x, x) for x in driver["args"]), env=env, cwd=tmp_path)
    assert_same_values(tmp_path / "out.zarr", unbroken[1])

    kubernetes.send("PATCH", f"{CLUSTERS}/sbc", {"spec": {"worker": {"replicas": 1}}})
    wait_until(lambda: len(kubernetes.events("retired")) == 1, 30)
