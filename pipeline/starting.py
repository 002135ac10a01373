"""Shortening the start of a process that is ours alone: an `sbc` command, or a local worker."""

import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def collect_garbage_rarely() -> None:
    """The libraries make a million objects that all stay.

    Looking for garbage among them takes a fifth of the time to import them.
    """
    gc.set_threshold(100_000)


def import_without_extras() -> None:
    """Import xarray and numba, for a process that will put no Dask array into xarray.

    xarray imports Dask's arrays to learn whether they are installed, and numba SciPy's linear
    algebra, which together takes half a second. Each asks once, and remembers the answer.
    """
    if "xarray" in sys.modules:
        return
    with _as_if_missing("dask", "dask.array", "scipy.linalg"):
        importlib.import_module("xarray").DataArray([0], coords={"time": [0]})
        importlib.import_module("numba.np.arraymath")


@contextmanager
def _as_if_missing(*names: str) -> Iterator[None]:
    """Python refuses to import a name that `sys.modules` maps to None."""
    hidden = [name for name in names if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
