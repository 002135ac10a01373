"""Keeping a cluster at the size that its run can use.

Dask's own adaptivity won't do. It judges by the work that the scheduler holds, of which the driver
hands out only a little at a time, and it neither counts in jobs nor replaces those that end.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from distributed import Client

TICK_SECONDS = 1
# Demand must stay low this long to count: it drops to nothing between the phases of a run.
SHRINK_AFTER_SECONDS = 30
PAUSE_AFTER_REFUSAL_SECONDS = 30

Say = Callable[[str], None]


@dataclass(frozen=True)
class Size:
    minimum: int
    maximum: int  # Equal to the minimum for a fixed size.


@contextmanager
def kept_at_size(
    client: Client, size: Size, resize: Callable[[int], None], say: Say
) -> Iterator[None]:
    """Call `resize` each second with the workers wanted: one for each block that is handed out.

    The driver hands out a few blocks for each worker, so the cluster grows by that factor as
    workers arrive, and a long queue never holds many more jobs than are running.
    """
    stopping = threading.Event()

    def keep() -> None:
        demand = deque[int](maxlen=SHRINK_AFTER_SECONDS // TICK_SECONDS)
        last_refusal, next_try = "", 0.0
        while not stopping.wait(TICK_SECONDS):
            demand.append(len(client.futures))
            if time.monotonic() < next_try:
                continue
            try:
                resize(min(max(size.minimum, *demand), size.maximum))
            except Exception as error:  # The run goes on with the workers that it has.
                next_try = time.monotonic() + PAUSE_AFTER_REFUSAL_SECONDS
                if reason_of(error) != last_refusal and not stopping.is_set():
                    last_refusal = reason_of(error)
                    say(f"The cluster could not be resized, which is tried again: {last_refusal}")

    keeper = threading.Thread(target=keep, name="cluster size", daemon=True)
    keeper.start()
    try:
        yield
    finally:
        stopping.set()
        keeper.join(60)  # A job that is being submitted must be known before all are cancelled.


def reason_of(error: BaseException) -> str:
    """dask-jobqueue quotes the whole command, and the queue's own words come last."""
    return str(error).rpartition("stderr:")[2].strip() or type(error).__name__
