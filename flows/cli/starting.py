"""Settings that shorten the start and the end of an `sbc` process."""

import atexit
import gc

from pipeline.starting import collect_garbage_rarely, import_without_extras

_WITHOUT_DASK = ("solve", "staff")


def start_quickly(command: str) -> None:
    """Call this first, and only in a process that does nothing but run the command."""
    collect_garbage_rarely()
    atexit.register(gc.freeze)  # Spares a last search for garbage.
    if command in _WITHOUT_DASK:
        import_without_extras()
