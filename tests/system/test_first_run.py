import os
import subprocess
from contextlib import suppress

import psutil

from tests.system.runs import SBC

SOLVE = [SBC, "solve", "--arrivals", "20,40", "--interval", "15min", "--servers", "7"]
SOLVE += ["--service-time", "3min", "--format", "csv"]


def test_the_first_run_says_that_it_compiles_and_shares_the_work(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    (tmp_path / "numpy.py").write_text("raise SystemExit")  # A user's folder may hold anything.

    def run():
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with psutil.Popen(SOLVE, cwd=tmp_path, env=environment, **pipes) as command:
            others = {}
            while True:
                try:
                    return (*command.communicate(timeout=0.2), others)
                except subprocess.TimeoutExpired:
                    with suppress(psutil.Error):
                        others |= {one: one.cpu_times().user for one in command.children()}

    first, said, others = run()
    assert "service_level" in first and said.count("Compiling the solvers") == 1
    if len(os.sched_getaffinity(0)) > 1:
        assert max(others.values()) > 1
        assert not any(one.is_running() for one in others)
    second, said, _ = run()
    assert second == first and "Compiling" not in said
