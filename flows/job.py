"""One study on its way into one store: the stages, with or without Prefect around them."""

import importlib
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

from flows.display.progress import ProgressDisplay
from flows.display.wording import rough_time
from pipeline.cluster.checks import check_new_workers, check_workers
from pipeline.cluster.placement import Placement
from pipeline.errors import RunError, StudyError
from pipeline.text import counted

if TYPE_CHECKING:
    from distributed import Client

    from pipeline.run.stages import Progress
    from pipeline.run.summary import Summary
    from pipeline.store.status import Status
    from pipeline.study import Study


class Job:
    """Blocks are handed out by a thread, so they can run while Prefect is still starting.

    The pipeline is imported late, so that local workers start up side by side with this process.
    """

    def __init__(
        self, study: "Path | Study", store: str, placement: Placement, overwrite: bool = False
    ) -> None:
        self.store = store
        self.placement = placement
        self.display = ProgressDisplay()
        self.progress: Progress | None = None
        self.answer = ""
        self._source = study
        self._overwrite = overwrite
        self._status: Status | None = None
        self._cluster = ExitStack()
        self._evaluation: Future[Progress] | None = None
        self._stopping = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    @cached_property
    def study(self) -> "Study":
        from pipeline import load_study

        return load_study(self._source) if isinstance(self._source, Path) else self._source

    @property
    def is_prepared(self) -> bool:
        return self._status is not None

    def prepare(self) -> "Status":
        """Create the store, or find how far an earlier run got."""
        from pipeline.run import stages

        if self._status is None:
            self._status = stages.prepare(self.study, self.store, overwrite=self._overwrite)
        return self._status

    def start(self) -> "Future[Progress]":
        """Get blocks going, unless they are already."""
        if self._evaluation is not None:
            return self._evaluation
        if not self.placement.is_local:
            self.prepare()  # Bad input should cost nobody a place in a queue.
        client = self._cluster.enter_context(self.placement.connect())
        status = self.prepare()
        resumed = f", {status.scenarios_done:,} done already" if status.scenarios_done else ""
        self.display.say(
            f"{status.name}: {counted(status.scenarios, 'scenario')}{resumed}, "
            f"on {self.placement.describe()}."
        )
        self._stopping = threading.Event()
        self._evaluation = Future()
        arguments = (client, self._evaluation, self._stopping)
        # A daemon, because compiling can't be interrupted and must not hold up Ctrl-C.
        threading.Thread(target=self._hand_out_blocks, args=arguments, daemon=True).start()
        return self._evaluation

    def evaluate(self, watch: Callable[["Progress"], None] = lambda _: None) -> "Progress":
        """Wait for every block, then let the cluster go. Calling this again tries afresh."""
        try:
            evaluation = self.start()
            while not wait([evaluation], timeout=1).done:
                if self.progress is not None:
                    watch(self.progress)
                    # While this thread is idle, and not later while every worker is.
                    importlib.import_module("pipeline.report")
            return evaluation.result()
        finally:
            self._stop()

    def summarise(self) -> "Summary":
        from pipeline.run import stages

        return stages.summarise(self.store)

    @property
    def report_path(self) -> str:
        return self.store.rstrip("/").removesuffix(".zarr") + ".html"

    def report(self) -> str:
        """Write the report beside the store, and return its answer in a sentence."""
        from pipeline.report import write_report

        try:
            self.answer = write_report(self.store, self.report_path)
        except (StudyError, OSError) as error:
            raise RunError(f"{self.store} is finished, but has no report. {error}") from error
        return self.answer

    def _hand_out_blocks(
        self, client: "Client", outcome: "Future[Progress]", stopping: threading.Event
    ) -> None:
        from pipeline.run import stages

        workers: set[str] = set()
        checked_at = 0.0

        def heed_stop() -> None:
            if stopping.is_set():
                raise RunError("The run was stopped.")

        def note(progress: "Progress") -> None:
            nonlocal workers, checked_at
            heed_stop()
            self.progress = progress
            self.display.update(progress)
            if not self.placement.is_local and progress.seconds > checked_at + 1:
                workers, checked_at = check_new_workers(client, workers), progress.seconds

        try:
            timeout = self.placement.worker_timeout
            waiting = f"Waiting up to {rough_time(timeout)} for a worker."
            if self.placement.is_local:
                waiting = "Starting the workers."
                with self.display.if_slow("Compiling the solvers. Later runs will reuse them."):
                    stages.warm(self.study)
            with self.display.if_slow(waiting):
                workers = check_workers(client, timeout, heed_stop)
            outcome.set_result(
                stages.evaluate(self.store, client, on_progress=note, worker_timeout=timeout)
            )
        except BaseException as error:
            outcome.set_exception(error)
        finally:
            self.display.close()

    def _stop(self) -> None:
        self._stopping.set()
        try:
            if self._evaluation is not None and self.progress and not self.placement.is_local:
                wait([self._evaluation], timeout=3)  # It takes its blocks back from the scheduler.
        finally:
            self._evaluation = None
            self.display.close()
            self._cluster.close()
