"""Running numbered tasks as plain Dask futures, with only a few in flight."""

import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress

from distributed import Client, Future, KilledWorker

from pipeline.cluster.checks import check_new_workers
from pipeline.errors import RunError
from pipeline.run.worker import Receipt, Target, Task, attempt

TICK_SECONDS = 0.5
# Enough that workers never wait for the driver, and that an adaptive cluster sees cause to grow.
IN_FLIGHT_A_THREAD = 3
LEAST_IN_FLIGHT = 16

_RESUME = "What is done is kept: start the same run again to resume."

Arguments = Callable[[int], tuple[object, ...]]  # For a number, what its task takes after it


def dispatch(
    client: Client,
    task: Task,
    target: Target,
    numbers: Iterable[int],
    worker_timeout: float,
    arguments: Arguments | None = None,
) -> Generator[tuple[int, Receipt] | None]:
    """Yield each number with its receipt, and None when a tick passes without one.

    Closing the iterator cancels what is in flight.
    """
    waiting, suspects, prefix = deque(numbers), deque[int](), uuid.uuid4().hex
    flying: dict[Future, tuple[int, bool]] = {}
    landed: queue.SimpleQueue[Future] = queue.SimpleQueue()
    workers = _Workers(client, worker_timeout)

    def submit(number: int, alone: bool) -> None:
        key = (f"{task.__name__}-{prefix}", number, int(alone))
        own = arguments(number) if arguments else ()
        future = client.submit(attempt, task, target, number, *own, key=key)
        flying[future] = number, alone
        future.add_done_callback(landed.put)

    try:
        while waiting or suspects or flying:
            room = max(LEAST_IN_FLIGHT, IN_FLIGHT_A_THREAD * workers.threads())
            while waiting and len(flying) < room:
                submit(waiting.popleft(), alone=False)
            if not flying:
                submit(suspects.popleft(), alone=True)
            try:
                future = landed.get(timeout=TICK_SECONDS)
            except queue.Empty:
                yield None
                continue
            if future.status in ("pending", "lost"):  # Its worker died, so Dask is rerunning it.
                yield None
                landed.put(future)
                time.sleep(TICK_SECONDS / 10)
                continue
            number, alone = flying.pop(future)
            receipt = _receipt(future)
            if receipt is None and not alone:
                # Dask fails every task that a dying worker held. Each is tried again by itself at
                # the end, where only the one that kills workers will fail.
                suspects.append(number)
            else:
                yield number, receipt or Receipt("Its worker died each time; memory may be short.")
    finally:
        with suppress(Exception):  # The scheduler may be gone.
            for future in flying:
                future.release()


def _receipt(future: Future) -> Receipt | None:
    """None where the task went down with its workers."""
    try:
        return future.result(timeout=60)
    except (KilledWorker, TimeoutError):
        return None
    except CancelledError:
        raise RunError(f"The scheduler was lost, or cancelled the work. {_RESUME}") from None
    except Exception as error:
        raise RunError(
            f"A worker could not run this package's tasks ({type(error).__name__}: {error}). "
            "Install the same version of sbc-pipeline on the scheduler and every worker."
        ) from None
    finally:
        future.release()  # Dask reruns a finished task that is still held when its worker dies.


class _Workers:
    """Watches the cluster once a tick: its size, who has joined, and how long it is empty."""

    def __init__(self, client: Client, timeout: float) -> None:
        self.client, self.timeout = client, timeout
        self.count, self.asked, self.seen = 0, -TICK_SECONDS, time.monotonic()
        self.checked: set[str] = set()

    def threads(self) -> int:
        if time.monotonic() - self.asked < TICK_SECONDS:
            return self.count
        try:
            if self.client.status != "running":
                raise OSError(f"the client is {self.client.status}")
            present = self.client.nthreads(callback_timeout=60)
            check_new_workers(self.client, present.keys() - self.checked)
            self.count, self.checked = sum(present.values()), set(present)
        except (OSError, CancelledError) as error:
            raise RunError(f"The scheduler was lost ({error}). {_RESUME}") from None
        self.asked = time.monotonic()
        if self.count:
            self.seen = self.asked
        elif self.asked - self.seen > self.timeout:
            raise RunError(f"The cluster has had no worker for {self.timeout:g} s. {_RESUME}")
        return self.count
