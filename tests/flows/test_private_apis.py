"""Every undocumented name or behaviour of a library that the product relies on.

This is the one list of them, but for those of sbc_engine/linking.py, which has its own tests.
Each test says who relies on it, and fails when an upgrade takes it away. Run these before raising a
bound in pyproject.toml.
"""

import asyncio
import inspect
import multiprocessing
import pkgutil
import subprocess
import sys
from multiprocessing import resource_tracker

import dask
import numba
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from scipy.optimize import LinearConstraint, milp

from pipeline.cluster import job_queue
from pipeline.cluster.placement import local_cluster
from sbc_engine import Scenario, solve


def first(values):
    return values[0]


def test_numba_lets_a_kernels_cache_be_replaced():
    """sbc_engine/kernel_cache.py and compiling.py: `_cache`, `_cache_file`, `_impl`, `dumps`.

    tests/sbc_engine/test_kernel_cache.py loads through `_load_overload` and `rtsys` alone.
    """
    from numba.core.caching import FunctionCache
    from numba.core.serialize import dumps

    class Files(dict):
        load, save = dict.get, dict.__setitem__

    files, kernels = Files(), [numba.njit(first), numba.njit(first)]
    for kernel in kernels:
        kernel._cache = FunctionCache(first)
        kernel._cache._cache_file = files
        assert kernel(np.ones(1)) == 1
    assert [sum(kernel.stats.cache_hits.values()) for kernel in kernels] == [0, 1]
    assert "first" in kernels[0]._cache._impl.filename_base
    assert dumps(next(iter(files.items())))


def test_numba_compiles_without_wrappers_or_reference_counts():
    """sbc_engine/compiling.py: `no_cpython_wrapper`, `no_cfunc_wrapper` and `_nrt`."""

    def code(**options):
        kernel = numba.njit(**options)(lambda values: values)
        kernel.compile((numba.float64[::1],))
        return kernel.inspect_llvm(kernel.signatures[0])

    usual = code()
    assert "@_ZN7cpython" in usual and "@cfunc." in usual and "NRT_incref" in usual
    bare = code(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
    assert "@_ZN7cpython" not in bare and "@cfunc." not in bare and "NRT_incref" not in bare


def test_numba_has_the_helpers_that_write_llvm():
    """sbc_engine/methods/near_exact/vectors.py: `cgutils`, and `make_array` of a context."""
    from numba.core import cgutils, cpu

    assert callable(cgutils.alloca_once_value) and callable(cgutils.get_or_insert_function)
    assert callable(cpu.CPUContext.make_array) and callable(cpu.CPUContext.get_value_type)


def test_numba_looks_for_blas_as_it_imports_its_array_functions():
    """pipeline/starting.py imports that module. test_solve.py notices if the saving is lost."""
    from numba.np import arraymath

    assert arraymath._HAVE_BLAS


def test_xarray_builds_a_dataset_without_aligning():
    """sbc_engine/model/labelling.py: `Dataset._construct_direct`."""
    scale = xr.DataArray([1, 2], {"scale": [1, 2], "case": ("scale", ["low", "high"])}, "scale")
    servers = xr.DataArray([3, 4, 5], dims="plan")
    result = solve(Scenario(interval=60, arrivals=scale, servers=servers, service_time=30))
    usual = xr.Dataset(
        {name: values.variable for name, values in result.items()},
        {
            name: (labels.dims, labels.values, labels.attrs)
            for name, labels in result.coords.items()
        },
        result.attrs,
    )
    xr.testing.assert_identical(result, usual)
    assert set(result.xindexes) == {"scale", "time"}
    assert result.sel(scale=2)["case"] == "high"


def test_scipy_says_in_words_that_a_program_is_infeasible():
    """sbc_engine/staffing/program.py: its status 2 has another meaning too."""
    result = milp([1], constraints=LinearConstraint([[1]], -2, -1))
    assert result.message.startswith("The problem is infeasible")


def test_python_marks_a_process_that_is_importing_its_parents_script(tmp_path):
    """pipeline/run/driver.py: `_inheriting`, by which a script without a main guard is told."""
    (tmp_path / "script.py").write_text(
        "import multiprocessing as mp\n"
        "print(getattr(mp.current_process(), '_inheriting', False), flush=True)\n"
        "if __name__ == '__main__': mp.get_context('spawn').Process().start()\n"
    )
    output = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
    assert output.split() == ["False", "True"]


def test_python_starts_its_resource_tracker_on_request():
    """pipeline/cluster/placement.py: `resource_tracker.ensure_running`."""
    resource_tracker.ensure_running()
    assert resource_tracker.getfd() is not None


def test_dask_shows_a_local_workers_process_and_state():
    """pipeline/cluster/placement.py kills the process; pipeline/run/driver.py reads `status`."""
    with local_cluster(1) as client:
        client.sync(asyncio.wait_for, client.cluster, 60)
        (nanny,) = client.cluster.workers.values()
        process = nanny.process.process
        assert process.pid in [child.pid for child in multiprocessing.active_children()]
        assert nanny.status.name == "running" and callable(nanny.close_gracefully)
        client.sync(process.kill)
        client.sync(process.join, 30)
        assert process.exitcode == -9


def test_dask_lists_the_futures_that_a_client_holds(scheduler):
    """pipeline/cluster/sizing.py: `Client.futures` is the demand for workers."""
    with Client(scheduler, set_as_default=False) as client:
        future = client.submit(abs, -1)
        assert list(client.futures) == [future.key]
        future.release()
        client.nthreads()  # The release is handled on the client's loop.
        assert not client.futures


def test_dask_makes_glibc_trim_at_this_size():
    """pipeline/run/worker.py undoes that setting only where it finds Dask's own value."""
    environment = dask.config.get("distributed.nanny.pre-spawn-environ")
    assert environment["MALLOC_TRIM_THRESHOLD_"] == 65536


def test_dask_jobqueue_shows_how_it_makes_a_job():
    """pipeline/cluster/job_queue.py: `new_spec`, and a job's `lock`, `name` and `job_id`."""
    loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    builder = job_queue._builder("slurm")
    with builder(cores=2, processes=2, memory="1GB", scheduler_options=loopback) as cluster:
        spec = cluster.new_spec
        job = spec["cls"](cluster.scheduler.address, name="one", **spec["options"])
        assert cluster.scheduler.contact_address is None
    assert spec["options"]["processes"] == 2 and "--name one " in job.job_script()
    assert (job.name, job.job_id, job.lock.locked()) == ("one", None, False)


@pytest.mark.parametrize(
    ("address", "arguments"),
    [
        # flows/server/embedded.py sends the last logs and events before its server stops.
        ("prefect.events.worker:EventsWorker.drain_all", {"timeout": 5}),
        ("prefect.logging.handlers:APILogWorker.drain_all", {"timeout": 5}),
        # flows/server/embedded_process.py builds the server, and its first database aside.
        ("prefect.server.api.server:create_app", {"ephemeral": True}),
        ("prefect.server.database:provide_database_interface", {}),
        ("prefect.server.database:PrefectDBInterface.create_db", {"self": None}),
        ("prefect.server.database:PrefectDBInterface.engine", {"self": None}),
        ("prefect.server.database.configurations:AioSqliteConfiguration", {"connection_url": ""}),
        (
            "prefect.server.database.dependencies:temporary_database_config",
            {"tmp_database_config": 0},
        ),
    ],
)
def test_prefect_has_these_inner_functions(address, arguments):
    inspect.signature(pkgutil.resolve_name(address)).bind(**arguments)
