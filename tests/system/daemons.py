"""Servers and workers for the length of a test, and the settings that keep them to themselves."""

import os
import socket
import subprocess
import sys
import sysconfig
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.system.runs import started, wait_until

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
BIN = Path(sys.executable).parent
NO_DASHBOARD = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# Far longer than any test waits, in blocks that each keep a worker in a kernel for many seconds.
ENDLESS = """
name = "endless"
[scenario]
interval = "1h"
arrivals = [3000, 3000]
servers = 160
service_time = "3min"
[sweep]
arrival_scale = { from = 0.5, to = 1, step = 0.001 }
[validate]
replications = 200000
"""


def environment(folder, **settings):
    """Without the developer's own Prefect, Dask, Slurm or AWS settings."""
    foreign = ("PREFECT_", "DASK_", "AWS_", "FSSPEC_", "SLURM", "SBATCH_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    own = {
        "PATH": f"{BIN}:{os.environ['PATH']}",
        "PREFECT_HOME": folder / "prefect",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    return kept | {name: str(value) for name, value in (own | settings).items()}


def tls_settings(folder):
    """The shipped Dask settings, for a new certificate in this folder."""
    subprocess.run([DEPLOY / "make-certificate.sh", folder], check=True, capture_output=True)
    settings = folder / "dask-tls.yaml"
    settings.write_text((DEPLOY / "dask-tls.yaml").read_text().replace("/tls/", f"{folder}/"))
    return settings


@contextmanager
def daemon(command, log, **options):
    """A process whose output goes to a file. It is ended with all that descend from it."""
    with (
        log.open("a") as output,
        started(list(map(str, command)), stdout=output, stderr=output, **options) as process,
    ):
        try:
            yield process
        finally:
            for child in descendants(process):
                with suppress(psutil.NoSuchProcess):
                    child.kill()
            print(f"--- {log.name}\n{log.read_text()[-4000:]}")  # Shown if the test fails.


def descendants(process):
    try:
        return psutil.Process(process.pid).children(recursive=True)
    except psutil.NoSuchProcess:
        return []


def wait_until_gone(processes, seconds=15):
    def gone(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(gone, processes)), seconds)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return spare.getsockname()[1]


def plant_namesakes(folder, flows):
    """A user's own modules that have the names of our packages, and stop whoever imports them."""
    for path in (folder / "pipeline.py", folder / flows):
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"raise SystemExit('imported {path}')")


def blocks_done(store):
    return len(list(store.glob("done/c*")))


def environment_without_us(folder):
    """A virtual environment that sees every package of this one but ours. Returns its bin."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    borrowed = folder / "borrowed"
    borrowed.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "sbc_" not in entry.name and entry.name not in ("flows", "pipeline"):
            (borrowed / entry.name).symlink_to(entry)
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(str(borrowed))
    return folder / "bin"
