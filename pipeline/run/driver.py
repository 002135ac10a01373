"""The driver: takes one study through the stages, on a cluster that it starts and stops.

`run_study`, `sbc run` and the Prefect flows all use it. The stages are imported late, so that
local workers load the engine while this process does.
"""

import dataclasses
import importlib
import multiprocessing
import os
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Self

from distributed import Client

from pipeline.cluster.checks import check_workers
from pipeline.cluster.placement import Placement
from pipeline.errors import RunError, StudyError
from pipeline.text import counted, rough_time

if TYPE_CHECKING:
    from pipeline.run.reusing import Source
    from pipeline.run.stages import Progress
    from pipeline.run.summary import Summary
    from pipeline.store.files import Location
    from pipeline.store.status import Status
    from pipeline.study import Study

_GUARD = 'A script must call run_study under `if __name__ == "__main__":`, and the flow too.'


def run_study(
    study: "Study | Location",
    store: "Location",
    client: Client | None = None,
    *,
    overwrite: bool = False,
    reuse: "Location | None" = None,
) -> "Summary":
    """Solve a study into a store, or finish one that was begun.

    Args:
        study: From `load_study` or `build_study`, or the path of a study file.
        store: A folder or an s3:// URL that the workers can reach.
        client: Any Dask client. None starts a local cluster, whose workers are spawned: a script
            needs the `if __name__ == "__main__":` guard.
        overwrite: Replace the store if this program wrote it.
        reuse: An earlier store. Results for the same inputs and settings are copied from it.

    Returns:
        The validation figures. Its `breaches` says where `max_deviation` was passed, and `reused`
        and `solved` count the scenarios that this call copied and solved.

    Raises:
        StudyError: For bad input, or a store that holds another study.
        RunError: If the run could not finish. Calling again resumes it.
    """
    placement = Placement(client=client)
    with Run(study, store, placement, overwrite=overwrite, reuse=reuse, report=False) as run:
        run.prepare()  # Bad input should not wait for a cluster to start and stop.
        for notice in run.source.notices(run.study) if run.source else ():
            warnings.warn(notice, stacklevel=2)
        return run.finish()


class Display:
    """What a run tells a person who is watching, from any thread. This one shows nothing."""

    def say(self, notice: str) -> None:
        """Give a notice."""

    def if_slow(self, notice: str) -> AbstractContextManager[None]:
        """Give a notice only if the block takes long."""
        return nullcontext()

    def update(self, progress: "Progress") -> None:
        """Show how far the blocks have come."""

    def close(self) -> None:
        """No more progress will come, unless the run is tried again."""


class Run:
    """One study on its way into one store. Leaving its `with` block stops what it started.

    Call `finish`, or else `prepare`, `evaluate`, `summarise` and `report` in turn. Blocks are
    handed out by a thread, so after `start` the caller is free, say to wait for Prefect's server.
    """

    def __init__(
        self,
        study: "Study | Location",
        store: "Location",
        placement: Placement,
        *,
        overwrite: bool = False,
        reuse: "Location | None" = None,
        report: bool = True,
        display: Display | None = None,
    ) -> None:
        if getattr(multiprocessing.current_process(), "_inheriting", False):
            raise SystemExit(_GUARD)  # A new worker is importing the script: touch no store.
        self.store = os.fspath(store)
        self.placement = placement
        self.display = display or Display()
        self.progress: Progress | None = None
        self.summary: Summary | None = None
        self.answer = ""  # The report's, in a sentence.
        self.reuse = None if reuse is None else os.fspath(reuse)
        self._given = study
        self._overwrite = overwrite
        self._wants_report = report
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
        from pipeline.study import Study
        from pipeline.study.loading import load_study

        given = self._given
        if not isinstance(given, Study | str | os.PathLike):
            raise StudyError(
                f"study: got a {type(given).__name__}. Give the path of a study file, or make a "
                "study from a scenario with pipeline.build_study(scenario)."
            )
        return given if isinstance(given, Study) else load_study(given)

    @cached_property
    def source(self) -> "Source | None":
        """The store to reuse."""
        from pipeline.run.reusing import Source

        return None if self.reuse is None else Source.at(self.reuse, self.study, self.store)

    def describe_reuse(self) -> str:
        """How many scenarios were copied and how many solved, once the run has summarised."""
        assert self.summary and self.progress
        partly = self.progress.scenarios_partly_reused
        return (
            f"Reused {counted(self.summary.reused, 'scenario')} from {self.reuse}, and solved "
            f"{self.summary.solved:,}{f', {partly:,} of them by only some methods' * bool(partly)}."
        )

    @property
    def is_prepared(self) -> bool:
        return self._status is not None

    @property
    def report_path(self) -> str:
        return self.store.rstrip("/").removesuffix(".zarr") + ".html"

    def finish(self) -> "Summary":
        """Do every stage that is left."""
        self.evaluate()
        summary = self.summarise()
        if self._wants_report:
            self.report()
        return summary

    def prepare(self) -> "Status":
        """Create the store, or find how far an earlier run got."""
        from pipeline.run import stages

        if self._status is None:
            self.source  # noqa: B018  Refused, if it must be, before anything is written.
            self._status = stages.prepare(self.study, self.store, overwrite=self._overwrite)
        return self._status

    def start(self) -> "Future[Progress]":
        """Prepare, connect and get blocks going, unless they are going already."""
        if self._evaluation is not None:
            return self._evaluation
        if not self.placement.is_local:
            self.prepare()  # Before any job is queued, in case the input is bad.
        waiting = f"Waiting for {self.placement.describe()}."
        with self.display.if_slow(waiting) if self.placement.cluster else nullcontext():
            client = self._cluster.enter_context(self.placement.connect(self.display.say))
        status = self.prepare()
        resumed = f", {status.scenarios_done:,} done already" if status.scenarios_done else ""
        self.display.say(
            f"{status.name}: {counted(status.scenarios, 'scenario')}{resumed}, "
            f"on {self.placement.describe()}."
        )
        for notice in self.study.notices + (self.source.notices(self.study) if self.source else []):
            self.display.say(f"Note: {notice}")
        self._stopping = threading.Event()
        self._evaluation = Future()
        arguments = (client, self._evaluation, self._stopping)
        # A daemon, because compiling can't be interrupted and must not hold up Ctrl-C.
        threading.Thread(target=self._hand_out_blocks, args=arguments, daemon=True).start()
        return self._evaluation

    def evaluate(self, watch: Callable[["Progress"], None] = lambda _: None) -> "Progress":
        """Wait for every block, then let the cluster go. Calling this again tries afresh.

        `watch` is called in the caller's thread, about once a second.
        """
        try:
            evaluation = self.start()
            while not wait([evaluation], timeout=1).done:
                if self.progress is None:
                    continue
                watch(self.progress)
                if self._wants_report:  # Load matplotlib now, while this thread has time.
                    importlib.import_module("pipeline.report")
            self.progress = evaluation.result()
            return self.progress
        finally:
            self._stop()

    def summarise(self) -> "Summary":
        """Gather the validation figures, and mark the store finished."""
        from pipeline.run import stages

        self.summary = stages.summarise(self.store)
        if progress := self.progress:
            reused = progress.scenarios_reused
            solved = progress.scenarios_done - progress.scenarios_resumed - reused
            self.summary = dataclasses.replace(self.summary, reused=reused, solved=solved)
        return self.summary

    def report(self) -> str:
        """Write the report beside the store, and return its answer in a sentence."""
        from pipeline.report import write_report

        try:
            self.answer = write_report(self.store, self.report_path)
        except (StudyError, OSError) as error:
            raise RunError(f"{self.store} is finished, but has no report. {error}") from error
        return self.answer

    def _hand_out_blocks(
        self, client: Client, outcome: "Future[Progress]", stopping: threading.Event
    ) -> None:
        from pipeline.run import stages

        def heed_stop() -> None:
            if stopping.is_set():
                raise RunError("The run was stopped.")

        def note(progress: "Progress") -> None:
            heed_stop()
            self.progress = progress
            self.display.update(progress)

        try:
            self._wait_for_a_worker(client, heed_stop)
            timeout = self.placement.outage_timeout
            outcome.set_result(
                stages.evaluate(
                    self.store, client, on_progress=note, worker_timeout=timeout, reuse=self.source
                )
            )
        except BaseException as error:
            outcome.set_exception(error)
        finally:
            self.display.close()

    def _wait_for_a_worker(self, client: Client, heed_stop: Callable[[], None]) -> None:
        from pipeline.run.computing import warm

        def while_waiting() -> None:
            heed_stop()
            if self.placement.is_local:
                states = {nanny.status.name for nanny in list(client.cluster.workers.values())}
                if states and "running" not in states:
                    raise RunError(f"The local workers stopped as they started. {_GUARD}")

        timeout = self.placement.worker_timeout
        notice = f"Waiting up to {rough_time(timeout)} for a worker."
        if self.placement.is_local:
            notice = "Starting the workers."
            with self.display.if_slow("Compiling the solvers. Later runs will reuse them."):
                warm(self.study)
        with self.display.if_slow(notice):
            check_workers(client, timeout, while_waiting)

    def _stop(self) -> None:
        self._stopping.set()
        try:
            if self._evaluation is not None and self.progress:
                # Let the thread cancel its blocks, and make its last write to the store.
                wait([self._evaluation], timeout=3)
        finally:
            self._evaluation = None
            self.display.close()
            self._cluster.close()
