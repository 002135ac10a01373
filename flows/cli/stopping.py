"""Ctrl-C and SIGTERM as one exception, so that both unwind and close what was started."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SECONDS_TO_CLOSE = 10


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.number, self.exit_status = number, 128 + number


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """A second signal is ignored for a while: cutting the close short would strand workers."""
    deaf_until = 0.0

    def stop(number: int, _: object) -> None:
        nonlocal deaf_until
        if time.monotonic() > deaf_until:
            deaf_until = time.monotonic() + _SECONDS_TO_CLOSE
            raise Stopped(number)

    def stop_again(dropped: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that is raised during a `__del__` or a garbage collection."""
        nonlocal deaf_until
        if isinstance(dropped.exc_value, Stopped):
            deaf_until = 0.0
            threading.Timer(0.1, signal.raise_signal, [dropped.exc_value.number]).start()
        else:
            usual_hook(dropped)

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)  # A dropped connection, unless under nohup.
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, stop) for number in numbers}
    usual_hook, sys.unraisablehook = sys.unraisablehook, stop_again
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook
        for number, handler in before.items():
            signal.signal(number, handler)
