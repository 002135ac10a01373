"""HiGHS 1.12 prints a debugging line to standard output, where it would land in a user's CSV."""

import ctypes
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STDOUT = 1
_DEBUGGING_LINE = b"HighsMipSolverData::"


@contextmanager
def without_debugging_lines() -> Iterator[None]:
    """Hold back standard output, then pass on all but those lines.

    The descriptor belongs to the whole process, so only the main thread touches it.
    """
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    with tempfile.TemporaryFile() as held, os.fdopen(os.dup(_STDOUT), "wb") as real:
        os.dup2(held.fileno(), _STDOUT)
        try:
            yield
        finally:
            ctypes.CDLL(None).fflush(None)  # C has a buffer of its own.
            os.dup2(real.fileno(), _STDOUT)
            held.seek(0)
            real.writelines(line for line in held if not line.startswith(_DEBUGGING_LINE))
