"""numba's settings, in one place.

Kernels are serial and release the GIL: Dask, not numba, runs them side by side.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from sbc_engine.kernel_cache import KernelCache
from sbc_engine.linking import Callee, Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

# NumPy's error model leaves out the zero-division branch that would stop a loop vectorising.
# Of the fast-math flags these keep NaN, infinity and the order of sums, so a scenario's result
# doesn't depend on the lane that it lands in.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_AS_WRITTEN: dict[str, Any] = _OPTIONS | {"fastmath": False}
_BARE: dict[str, Any] = {"_nrt": False}


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where some cache folder is writable."""
    return _compile(function, _OPTIONS)


def reducing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, which lets a reduction use vector lanes."""
    return _compile(function, _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}})


def inlined(function: Function) -> Function:
    """A small piece of a kernel, pasted into its callers so that their loops still vectorise."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A part of a kernel that Python never calls and that allocates nothing.

    It needs no atomic counts of its arrays' users.
    """
    return cast(Function, Callee(function, _BARE | _OPTIONS))


def lane_kernel(function: Function) -> Function:
    """A kernel on explicit vectors. Like the next two, it rounds exactly as it is written."""
    return _compile(function, _AS_WRITTEN)


def lane_routine(function: Function) -> Function:
    """A subroutine on explicit vectors."""
    return cast(Function, Callee(function, _BARE | _AS_WRITTEN))


def lane_inlined(function: Function) -> Function:
    """One that LLVM pastes into its callers, which is quicker to compile than numba's pasting."""
    return cast(Function, Callee(function, _BARE | _AS_WRITTEN | {"forceinline": True}))


def _compile(function: Function, options: dict[str, Any]) -> Function:
    compiled: Any = Kernel(function, options)
    with contextlib.suppress(RuntimeError):  # A read-only install with no writable cache folder.
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)
