"""Settings that shorten the start and the end of an `sbc` process."""

import atexit
import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_WITHOUT_DASK = ("solve", "staff")


def start_quickly(command: str) -> None:
    """Call this first, and only in a process that does nothing but run the command."""
    # The libraries make a million objects that all stay. Looking for garbage among them takes
    # a fifth of the time to import them, and again at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if command not in _WITHOUT_DASK or "xarray" in sys.modules:
        return
    # xarray imports Dask's arrays to learn whether they are installed, and numba SciPy's linear
    # algebra, which together takes half a second. Each asks once, and remembers the answer.
    with _as_if_missing("dask", "scipy.linalg"):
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
