"""A study across four hosts, with TLS, a store on S3, and a worker whose cable is pulled."""

import sys
from contextlib import ExitStack

from tests.pipeline.studies import assert_same_values
from tests.system.cluster.hosts import host
from tests.system.daemons import NO_DASHBOARD, daemon, environment, tls_settings
from tests.system.runs import run_command, unbroken_run, wait_until

# A range kept for tests, on a bridge that leads nowhere else.
ADDRESSES = {
    "driver": "192.0.2.1",
    "scheduler": "192.0.2.2",
    "kept": "192.0.2.3",
    "cut": "192.0.2.4",
}
STORE = "s3://studies/out.zarr"


def join(hosts):
    """The bridge is in the driver's namespace, with a port named after each other host."""
    hub = hosts["driver"]
    hub.run("ip", "link", "add", "lan", "up", "type", "bridge")
    for name, other in hosts.items():
        if other is not hub:
            peer = ["peer", "name", "lan", "netns", other.name]
            hub.run("ip", "link", "add", name, "up", "master", "lan", "type", "veth", *peer)
            other.run("ip", "link", "set", "lan", "up")
        other.run("ip", "address", "add", f"{ADDRESSES[name]}/24", "dev", "lan")


def test_a_worker_cut_off_part_way_changes_no_value(tmp_path):
    (private := tmp_path / "driver").mkdir()
    study, unbroken = unbroken_run(private)
    env = environment(
        tmp_path,
        DASK_CONFIG=tls_settings(tmp_path / "tls"),
        AWS_ENDPOINT_URL=f"http://{ADDRESSES['driver']}:9000",
        AWS_ACCESS_KEY_ID="dummy-key",
        AWS_SECRET_ACCESS_KEY="dummy-secret",
        AWS_DEFAULT_REGION="us-east-1",
    )
    scheduler = f"tls://{ADDRESSES['scheduler']}:8786"

    def log(name):
        return (tmp_path / f"{name}.log").read_text()

    with ExitStack() as stack:
        hosts = {name: stack.enter_context(host()) for name in ADDRESSES}
        join(hosts)

        def start(where, name, *command):
            if where != "driver":  # Hide the study and its table.
                command = ("sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', private, *command)
            process = daemon([*hosts[where].enter, *command], tmp_path / f"{name}.log", env=env)
            return stack.enter_context(process)

        def s3(call):
            script = f"import s3fs; s3fs.S3FileSystem().{call}"
            hosts["driver"].run(sys.executable, "-c", script, env=env)

        moto = [sys.executable, "-m", "moto.server", "-H", ADDRESSES["driver"], "-p", 9000]
        start("driver", "s3", *moto)
        listen = ["--host", ADDRESSES["scheduler"], "--protocol", "tls"]
        start("scheduler", "scheduler", "dask", "scheduler", *listen, *NO_DASHBOARD)
        for name in ("kept", "cut"):
            start(name, name, "dask", "worker", scheduler, "--nthreads", 1, *NO_DASHBOARD)
        wait_until(
            lambda: log("scheduler").count("Register worker") == 2 and "Running" in log("s3")
        )
        s3("mkdir('studies')")

        def wrote_a_block(name):
            lines = log("s3").splitlines()
            return any(
                x.startswith(ADDRESSES[name]) and "PUT" in x and "/done/" in x for x in lines
            )

        driver = start("driver", "driver", *run_command(study, STORE, "--scheduler", scheduler))
        wait_until(lambda: wrote_a_block("cut"))
        hosts["driver"].run("ip", "link", "set", "cut", "down")
        assert driver.wait(600) == 0
        assert wrote_a_block("kept")
        # The run could only end by giving up on that worker, so it did hold blocks.
        assert f"Remove worker addr: tls://{ADDRESSES['cut']}" in log("scheduler")
        s3(f"get({STORE!r}, {str(tmp_path / 'copy.zarr')!r}, recursive=True)")
    assert_same_values(tmp_path / "copy.zarr", unbroken)
    assert "dummy-secret" not in log("driver") + log("scheduler") + log("kept")
