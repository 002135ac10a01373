import os
import tempfile

import pytest

from flows.cli import main
from pipeline.cluster.placement import local_cluster

# Before Prefect is imported, so that no test meets the developer's own server or database.
_HOME = tempfile.TemporaryDirectory(prefix="sbc-prefect-home-")
for _name in ("PREFECT_API_URL", "PREFECT_API_KEY", "PREFECT_PROFILE", "PREFECT_PROFILES_PATH"):
    os.environ.pop(_name, None)
os.environ["PREFECT_HOME"] = _HOME.name


@pytest.fixture(scope="session")
def scheduler():
    """The address of a running cluster, which saves each test the start of its own."""
    with local_cluster(1) as client:
        yield client.scheduler.address


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Runs `sbc` in an empty folder, and gives its status, output and notices."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
