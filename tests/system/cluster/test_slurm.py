"""The shipped cluster file and batch script, on a real one-node Slurm in a namespace."""

import json
import os
import re
import signal
import socket
import time
from contextlib import ExitStack, contextmanager

import psutil
import pytest

from tests.pipeline.studies import assert_same_values, write_study
from tests.system.cluster.hosts import host, install
from tests.system.daemons import DEPLOY, ENDLESS, blocks_done, daemon, environment, plant_namesakes
from tests.system.runs import finish, run_command, unbroken_run, wait_until

CONFIGURATION = """
ClusterName=test
SlurmctldHost={node}(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=2,batch_sched_delay=0
NodeName={node} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=batch Nodes=ALL Default=YES
"""
# Minutes of work, in blocks of a second or two.
LONG = ENDLESS.replace("200000", "10000").replace("0.001", "0.0001")


class Slurm:
    def __init__(self, node, env):
        self.node, self.env = node, env

    def __call__(self, *command, **options):
        return self.node.run(*command, env=self.env, **options).strip()

    def job(self, number, field):
        return re.search(rf"\b{field}=(\S+)", self("scontrol", "show", "job", number))[1]

    def jobs(self, states="PENDING,RUNNING,COMPLETING"):
        return sorted(map(int, self("squeue", "-h", "--format=%i", f"--states={states}").split()))

    def until(self, condition, seconds=300):
        wait_until(lambda: condition() or time.sleep(0.2), seconds)


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    install("slurmctld", "slurmd", "slurm-client", "munge")
    folder, name = tmp_path_factory.mktemp("slurm"), socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, node=name))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # Unused, and needs no systemd.
    (folder / "spool").mkdir()
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    env = environment(folder, SLURM_CONF=folder / "slurm.conf", TMPDIR=folder, USER="root")
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    munged = ["munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files]
    with ExitStack() as stack:
        node = stack.enter_context(host())
        for command in (munged, ["slurmctld", "-D"], ["slurmd", "-D"]):
            log = folder / f"{command[0]}.log"
            stack.enter_context(daemon([*node.enter, *command], log, env=env))
            wait_until((folder / "munge.socket").exists)
        slurm = Slurm(node, env)
        slurm.until(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle", 60)
        yield slurm


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return unbroken_run(tmp_path_factory.mktemp("unbroken"))


def fixed_cluster(folder):
    text = (DEPLOY / "slurm/cluster.toml").read_text()
    (folder / "cluster.toml").write_text(re.sub(r"(?m)^workers = .*", "workers = 2", text))
    return folder / "cluster.toml"


@pytest.mark.parametrize("size", ["as shipped", "fixed"])
def test_a_cluster_file_runs_a_study_and_cancels_its_jobs(slurm, unbroken, tmp_path, size):
    cluster = DEPLOY / "slurm/cluster.toml"
    if size == "fixed":
        cluster = fixed_cluster(tmp_path)
        (tmp_path := tmp_path / "my studies").mkdir()
    command = run_command(unbroken[0], tmp_path / "out.zarr", "--cluster", cluster)
    result = finish([*slurm.node.enter, *command], env=slurm.env, cwd=tmp_path)
    assert result.returncode == 0 and "Warning" not in result.stderr, result.stderr
    assert_same_values(tmp_path / "out.zarr", unbroken[1])
    assert "Registered to: tls://" in " ".join(
        word for log in tmp_path.glob("sbc-logs/*") for word in log.read_text().split()
    )
    slurm.until(lambda: not slurm("squeue", "--noheader"), 45)
    assert not list(tmp_path.glob(".sbc-tls-*"))


def test_a_stopped_run_cancels_its_running_and_waiting_jobs(slurm, tmp_path):
    cluster, log = DEPLOY / "slurm/cluster.toml", tmp_path / "log"
    command = run_command(write_study(tmp_path, ENDLESS), "out.zarr", "--cluster", cluster)
    with daemon([*slurm.node.enter, *command], log, env=slurm.env, cwd=tmp_path) as driver:
        # It grows from one job until the node is full.
        slurm.until(lambda: slurm("squeue", "--noheader", "--states=PENDING").count("\n") > 1)
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(30) == 130
    assert "Traceback" not in log.read_text()
    slurm.until(lambda: not slurm("squeue", "--noheader"), 45)


def cluster_file(folder, workers, cores, *options):
    lines = ['kind = "slurm"', f"workers = {workers}", "[options]", f"cores = {cores}"]
    lines += ['memory = "4GiB"', 'log_directory = "sbc-logs"', *options]
    (folder / "cluster.toml").write_text("\n".join(lines))
    return folder / "cluster.toml"


@contextmanager
def long_run(slurm, folder, cluster, **settings):
    """A run that goes on until the test leaves, and then has to clear the queue."""
    command = run_command(write_study(folder, LONG), "out.zarr", "--cluster", cluster)
    here = {"env": slurm.env | settings, "cwd": folder}
    with daemon([*slurm.node.enter, *command], folder / "log", **here) as driver:
        try:
            yield folder / "out.zarr"
        finally:
            driver.terminate()
            status = driver.wait(60)
            slurm.until(lambda: not slurm.jobs(), 60)
    assert status == 143 and "Traceback" not in (folder / "log").read_text()


@pytest.mark.parametrize("minimum", [2, 4])
def test_jobs_wait_their_turn_and_the_cluster_grows_by_whole_jobs(slurm, tmp_path, minimum):
    size, slow_queue = f"{{ minimum = {minimum}, maximum = 14 }}", '["--begin=now+10"]'
    cluster = cluster_file(tmp_path, size, 4, f"job_extra_directives = {slow_queue}")
    with long_run(slurm, tmp_path, cluster) as store:
        slurm.until(slurm.jobs, 60)
        (first,) = slurm.jobs()
        slurm.until(lambda: blocks_done(store) and len(slurm.jobs()) > 1, 120)
        time.sleep(5)
        assert slurm.jobs() == [first, first + 1, first + 2]  # A fourth would pass the maximum.


@pytest.mark.parametrize("size", ["2", "{ minimum = 1, maximum = 2 }"])
def test_a_run_outlives_the_wall_times_of_its_jobs(slurm, tmp_path, size):
    with long_run(slurm, tmp_path, cluster_file(tmp_path, size, 2)) as store:

        def next_job_at_work(after):
            slurm.until(lambda: max(slurm.jobs("RUNNING"), default=0) > after, 90)
            before = blocks_done(store)
            slurm.until(lambda: blocks_done(store) > before, 90)
            (job,) = slurm.jobs()
            return job

        job = next_job_at_work(0)
        for _ in range(2):
            slurm("scontrol", "update", f"JobId={job}", "EndTime=now+1")
            slurm.until(lambda job=job: slurm.job(job, "JobState") == "TIMEOUT", 90)
            job = next_job_at_work(job)


def test_a_job_that_is_cancelled_in_the_queue_is_replaced(slurm, tmp_path):
    cluster = cluster_file(tmp_path, 2, 2, 'job_extra_directives = ["--hold"]')
    with long_run(slurm, tmp_path, cluster):
        slurm.until(slurm.jobs, 60)
        (first,) = slurm.jobs()
        slurm("scancel", first)
        slurm.until(lambda: slurm.jobs() == [first + 1], 60)


def test_a_sites_settings_are_kept_and_a_users_modules_left_alone(slurm, tmp_path):
    plant_namesakes(tmp_path, "flows.py")
    (tmp_path / "scratch").mkdir()
    site = {
        "worker-extra-args": ["--resources", "SITE=1"],
        "scheduler-options": {"port": 18786},
        "shared-temp-directory": str(tmp_path / "scratch"),
        "interface": "site0",
    }
    (tmp_path / "jobqueue.yaml").write_text(json.dumps({"jobqueue": {"slurm": site}}))
    slurm("ip", "link", "add", "site0", "up", "type", "veth", "peer", "name", "site1")
    slurm("ip", "address", "add", "10.9.8.7/24", "dev", "site0")
    cluster, config = cluster_file(tmp_path, 1, 1), str(tmp_path / "jobqueue.yaml")
    with long_run(slurm, tmp_path, cluster, DASK_CONFIG=config) as store:
        slurm.until(slurm.jobs, 60)
        script = slurm("scontrol", "write", "batch_script", *slurm.jobs(), "-")
        for part in ("--resources SITE=1", "tls://10.9.8.7:18786", f"{tmp_path}/scratch/.sbc-tls"):
            assert part in script
        slurm.until(lambda: blocks_done(store), 90)


def test_workers_leave_when_their_driver_is_killed(slurm, tmp_path):
    cluster, log = fixed_cluster(tmp_path), tmp_path / "log"
    command = run_command(write_study(tmp_path, ENDLESS), "out.zarr", "--cluster", cluster)
    with daemon([*slurm.node.enter, *command], log, env=slurm.env, cwd=tmp_path) as driver:
        wait_until(lambda: "0 of 501" in log.read_text())
        driver.kill()
    slurm.until(lambda: not slurm("squeue", "--noheader"))


def test_the_batch_script_can_drive_further_jobs(slurm, unbroken, tmp_path):
    script = [DEPLOY / "slurm/study.sbatch", unbroken[0], "out.zarr"]
    slurm("sbatch", "--wait", "-c", 1, *script, "--cluster", fixed_cluster(tmp_path), cwd=tmp_path)
    assert_same_values(tmp_path / "out.zarr", unbroken[1])


def test_a_job_that_slurm_refuses_ends_the_run(slurm, unbroken, tmp_path):
    cluster = tmp_path / "cluster.toml"
    cluster.write_text((DEPLOY / "slurm/cluster.toml").read_text() + 'queue = "absent"\n')
    command = run_command(unbroken[0], "out.zarr", "--cluster", cluster)
    result = finish([*slurm.node.enter, *command], env=slurm.env, cwd=tmp_path)
    assert result.returncode == 1 and "Traceback" not in result.stderr, result.stderr
    assert "invalid partition" in result.stderr


def test_the_batch_script_resumes_after_a_requeue_and_a_time_limit(slurm, unbroken, tmp_path):
    store, script = tmp_path / "out.zarr", DEPLOY / "slurm/study.sbatch"
    arguments = [script, unbroken[0], store, "--overwrite"]
    job = slurm("sbatch", "--parsable", "--cpus-per-task=1", *arguments, cwd=tmp_path)

    def hold_after_another_block(turn):
        """Freeze the worker, so that the run can't end before Slurm steps in."""
        slurm.until(lambda: slurm.job(job, "Restarts") == str(turn))
        slurm.until(lambda: slurm.job(job, "JobState") == "RUNNING")
        before = blocks_done(store)
        wait_until(lambda: blocks_done(store) > before, 300)
        for line in slurm("scontrol", "listpids", job).splitlines()[1:]:
            if "spawn_main" in " ".join(
                (process := psutil.Process(int(line.split()[0]))).cmdline()
            ):
                process.suspend()

    hold_after_another_block(0)
    slurm("scontrol", "requeue", job)
    hold_after_another_block(1)
    slurm("scontrol", "update", f"JobId={job}", "EndTime=now+100")
    slurm.until(lambda: slurm.job(job, "Restarts") == "2")
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=10")
    slurm.until(lambda: slurm.job(job, "JobState") == "COMPLETED")

    log = (tmp_path / f"slurm-{job}.out").read_text()
    assert log.count("done already") == 2 and log.count("Out of time") == 1, log
    assert_same_values(store, unbroken[1])
