"""Kernels that are optimised once, with all that they call.

numba optimises and assembles every function together with its callees, so the innermost code is
compiled again at each level of the calls above it. That was most of a first run's time. Here a
callee is only translated, and the kernel that Python calls does the rest.
"""

import gc
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher


class _Translation(JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Translator(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Translation(self.state.targetctx.codegen(), "callee")
        self.state.flags.no_compile = True


class Callee(CPUDispatcher):
    """A function that only kernels call."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        bare = {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options | bare, pipeline_class=_Translator)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would translate it again for each constant that it is called with.
        return super().get_call_template([types.unliteral(kind) for kind in args], kws)

    def add_overload(self, cres: Any) -> None:
        key = object()  # It stands in for the machine code, by which numba finds a callee.
        self.targetctx.insert_user_function(key, cres.fndesc, [cres.library])
        self.overloads[tuple(cres.signature.args)] = cres._replace(entry_point=key)


class Kernel(CPUDispatcher):
    """A function that Python calls. Other kernels that call it get a `Callee`."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._callee = Callee(function, options)
        options = options | {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def compile(self, sig: Any) -> Any:
        """With no collection of garbage meanwhile, which would take a twentieth of the time."""
        with global_compiler_lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile(sig)
            finally:
                if collecting:
                    gc.enable()
