"""Stores on S3, against moto's server on loopback."""

import os
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest
import s3fs
import xarray as xr

from pipeline import StudyError, build_study, load_study, open_results, run_study
from pipeline.run import stages
from pipeline.store.files import files_at
from pipeline.store.status import read_status
from sbc_engine import Scenario
from tests.pipeline.studies import (
    MORNING,
    ONE_MEASURE,
    UNVALIDATED,
    assert_same_values,
    run_here,
    study_of,
    write_study,
)
from tests.system.runs import finish, run_command, started, unbroken_run, wait_until

KEY, SECRET = "dummy-key-8f3a", "dummy-secret-51c7"


@pytest.fixture(scope="module")
def s3():
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = spare.getsockname()[1]

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with started(command, **quiet), pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
            patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }.items():
            patch.setenv(name, value)
        wait_until(listening)
        s3fs.S3FileSystem.clear_instance_cache()
        s3 = s3fs.S3FileSystem(use_listings_cache=False)
        s3.mkdir("studies")
        yield s3
        s3fs.S3FileSystem.clear_instance_cache()


def test_a_killed_and_damaged_run_on_s3_ends_as_an_unbroken_one(s3, tmp_path):
    (study, unbroken), store = unbroken_run(tmp_path), "s3://studies/week/out.zarr"
    with started(run_command(study, store, "--workers", 1)) as driver:
        wait_until(lambda: s3.exists(f"{store}/done/c.0.0.0"))
        driver.kill()
    with pytest.raises(StudyError, match="unfinished"):
        open_results(store)
    s3.pipe_file(f"{store}/utilization/c.0.0.0.0.0", b"scribble")
    s3.rm_file(f"{store}/service_level/c.0.0.0.0.0")
    (fault,) = read_status(store, verify=True).damaged
    assert "is damaged" in fault.error and "is missing" in fault.error

    run = finish(run_command(study, store, "--workers", 2))
    assert run.returncode == 0, run.stderr
    assert read_status(store, verify=True).state == "finished"
    assert open_results(store).done.all()
    assert_same_values(store, unbroken)
    written = (
        b"".join(s3.cat(s3.find("studies/week")).values()) + (run.stdout + run.stderr).encode()
    )
    assert KEY.encode() not in written and SECRET.encode() not in written
    assert stages.prepare(load_study(study), store).state == "finished"


def test_overwrite_on_s3_spares_neighbours_and_other_data(s3, tmp_path):
    study = study_of(tmp_path, MORNING + ONE_MEASURE + UNVALIDATED)
    s3.pipe({"studies/a.zarr.bak/done/c": b"mine", "studies/data/thesis.tex": b"mine"})
    run_here(
        study_of(tmp_path, MORNING + ONE_MEASURE + "[sweep]\nshrinkage = 0"), "s3://studies/a.zarr"
    )
    s3.pipe_file("studies/a.zarr/done-notes.txt", b"mine")
    with pytest.raises(StudyError, match="different study"):
        stages.prepare(study, "s3://studies/a.zarr")
    run_here(study, "s3://studies/a.zarr", overwrite=True)
    assert not s3.find("studies/a.zarr/shrinkage") and not s3.find("studies/a.zarr/in_system_se")
    assert s3.cat("studies/a.zarr.bak/done/c") == s3.cat("studies/a.zarr/done-notes.txt") == b"mine"
    with pytest.raises(StudyError, match="other than a store"):
        stages.prepare(study, "s3://studies/data", overwrite=True)
    assert s3.find("studies/data") == ["studies/data/thesis.tex"]


def test_the_first_claim_wins(s3):
    files = files_at("s3://studies/claimed.zarr")
    files.create("zarr.json", b"first")
    files.create("zarr.json", b"second")
    assert files.read(["zarr.json", "absent"]) == [b"first", None]


def test_a_missing_bucket_is_a_clear_error(s3, tmp_path):
    with pytest.raises(StudyError, match=r"s3://absent/out\.zarr: .*bucket does not exist"):
        stages.prepare(study_of(tmp_path, MORNING), "s3://absent/out.zarr")


def test_a_secret_in_a_tables_url_stays_out_of_the_store(tmp_path):
    (tmp_path / "forecast.csv").write_text("time,arrivals\n08:00,3\n08:30,4\n")
    command = [sys.executable, "-u", "-m", "http.server", "--bind", "127.0.0.1", "0"]
    with started(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as server:
        port = server.stdout.readline().split()[5]
        url = f"http://{KEY}:{SECRET}@127.0.0.1:{port}/forecast.csv?token={SECRET}"
        text = f'[table]\npath = "{url}"\n[scenario]\nservers = 2\nservice_time = 60\n'
        study = study_of(tmp_path, text + UNVALIDATED)
    run_here(study, tmp_path / "out.zarr")
    written = "".join(path.read_text() for path in (tmp_path / "out.zarr").rglob("*.json"))
    written += "".join(study.describe())
    assert "forecast.csv" in written and KEY not in written and SECRET not in written


@contextmanager
def unsteady(failures, status=503):
    """A relay to S3 that fails so many requests first. It gives the settings that lead to it."""
    upstream, left = urlsplit(os.environ["AWS_ENDPOINT_URL"]).netloc, iter(range(failures))

    class Relay(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if next(left, None) is not None:
                return self.send_error(status)
            with closing(HTTPConnection(upstream)) as connection:
                connection.request(self.command, self.path, body, self.headers)
                answer = connection.getresponse()
                self.send_response_only(answer.status)
                for header in answer.getheaders():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(answer.read())

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        yield os.environ | {"AWS_ENDPOINT_URL": url, "AWS_MAX_ATTEMPTS": "1"}
        server.shutdown()


@pytest.mark.parametrize(
    ("failures", "status", "expected"), [(3, 503, 0), (10**6, 503, 1), (10**6, 403, 2)]
)
@pytest.mark.parametrize("on_s3", ["store", "table", "table by HTTP"])
def test_a_fault_at_start_up_is_bad_input_only_if_it_lasts_by_nature(
    s3, tmp_path, on_s3, failures, status, expected
):
    forecast = b"time,arrivals\n08:00,3\n08:30,4\n"
    s3.pipe_file("studies/forecast.csv", forecast, ACL="public-read")
    (tmp_path / "forecast.csv").write_bytes(forecast)
    with unsteady(failures, status) as env:
        table = {
            "store": "forecast.csv",
            "table": "s3://studies/forecast.csv",
            "table by HTTP": f"{env['AWS_ENDPOINT_URL']}/studies/forecast.csv",
        }[on_s3]
        text = f'[table]\npath = "{table}"\n[scenario]\nservers = 2\nservice_time = 60\n'
        store = f"s3://studies/{tmp_path.name}.zarr" if on_s3 == "store" else tmp_path / "out.zarr"
        study = write_study(tmp_path, text + UNVALIDATED)
        run = finish(run_command(study, store, "--workers", 1), env=env)
    assert run.returncode == expected and "Traceback" not in run.stderr, run.stderr
    assert ("may pass" in run.stderr) == (expected == 1)


def test_reading_from_s3_leaves_no_session_open(s3, tmp_path):
    run_here(study_of(tmp_path, MORNING + UNVALIDATED), store := "s3://studies/quiet.zarr")
    script = (
        f"import gc, pipeline, s3fs; print(pipeline.open_results({store!r}).done.values); "
        "s3fs.S3FileSystem.clear_instance_cache(); gc.collect()"  # aiohttp complains on collection.
    )
    done = finish([sys.executable, "-c", script])
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_own_cases_are_read_and_reused_on_s3(s3, tmp_path):
    def study(count):
        seconds = xr.DataArray(range(100, 100 + count), dims="case")
        cases = Scenario(interval="1h", arrivals=[60, 90], servers=5, service_time=seconds)
        return build_study(cases, validate={"method": "exact"})

    run_here(study(20), "s3://studies/old.zarr")
    summary = run_study(study(22), "s3://studies/new.zarr", reuse="s3://studies/old.zarr")
    assert (summary.reused, summary.solved) == (20, 2)
    run_here(study(22), tmp_path / "fresh.zarr")
    found, fresh = (open_results(x) for x in ("s3://studies/new.zarr", tmp_path / "fresh.zarr"))
    xr.testing.assert_equal(found, fresh)
