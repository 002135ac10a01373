"""The stages of a run: prepare, evaluate and summarise. `driver` takes a study through them.

Each can be repeated, and the store is all that passes between them.
"""

import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass

from distributed import Client

from pipeline.cluster.checks import other_versions
from pipeline.errors import RunError
from pipeline.retrying import retried
from pipeline.run import worker
from pipeline.run.dispatch import Arguments, dispatch
from pipeline.run.estimate import check_disk
from pipeline.run.reusing import Source
from pipeline.run.summary import Summary, deviations, thresholds
from pipeline.store import failures
from pipeline.store.creating import create_or_resume
from pipeline.store.files import Files, Location, accessed, failing_as, files_at
from pipeline.store.inputs import STAFFED, staffing_rows, stored_study
from pipeline.store.integrity import done_blocks, done_key, fixed_faults
from pipeline.store.record import ROOT, find_record, now, read_created_record
from pipeline.store.status import Status, describe_block, read_status
from pipeline.study import Study
from pipeline.study.labels import describe_span
from sbc_engine.internal import engine_digest

_RESUME = "What is done is kept: remove the cause and start the same run again."
_SECONDS_BETWEEN_NOTES = 2  # Of failures, in the store


@dataclass(frozen=True)
class Progress:
    phase: str  # "staffing", "checking" or "solving"
    blocks: int
    blocks_done: int
    blocks_failed: int
    scenarios: int
    scenarios_done: int
    scenarios_resumed: int  # Of those done, the ones that an earlier run finished.
    seconds: float
    rate: float | None  # Scenarios a second in this run
    seconds_left: float | None
    scenarios_reused: int = 0  # Of those done in this run, the ones copied from another store
    scenarios_partly_reused: int = 0  # And those copied for some methods, but solved for others


def prepare(study: Study, store: Location, *, overwrite: bool = False) -> Status:
    """Create the store, or make sure that the one there holds this study."""
    files = files_at(store)
    accessed(files, lambda: create_or_resume(study, files, overwrite, check_disk))
    return read_status(store)


def evaluate(
    store: Location,
    client: Client,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    worker_timeout: float = 600,
    reuse: Source | None = None,
) -> Progress:
    """Solve every block that is not done, or is done but damaged; or copy it from `reuse`.

    `on_progress` is called in this thread after each block, and twice a second in between. An
    exception from it stops the run. So does a cluster without workers for `worker_timeout` s.
    """
    files = files_at(store)
    with failing_as(RunError, files, _RESUME):
        return _Evaluation(files, client, on_progress, worker_timeout, reuse).run()


def summarise(store: Location) -> Summary:
    """Gather the validation figures, and mark the store finished."""
    files = files_at(store)
    with failing_as(RunError, files, _RESUME):
        record = read_created_record(files)
        left = record.plan.count - len(retried(lambda: done_blocks(files, record)))
        if left:
            raise RunError(f"{files.url}: {left:,} blocks are not done. {_RESUME}")
        study = retried(lambda: stored_study(files, record))
        figures = deviations(files, study, record.plan)
        if read_created_record(files).id != record.id:
            raise RunError(f"{files.url} was replaced by another run. Give each its own path.")
        if not record.finished:
            files.tidy()
            record = record.changed(finished=now())
            retried(lambda: files.write({ROOT: record.content()}))
    return Summary(
        name=study.name,
        store=files.url,
        scenarios=study.count,
        validated=study.validated_count,
        validator=study.validator,
        started=record.attrs["started"],
        finished=record.attrs["finished"],
        deviations=figures,
        methods=tuple(study.solving.methods),
        thresholds=thresholds(study),
    )


class _Evaluation:
    """Staff if the study's rule needs it, check what earlier runs did, and solve the rest."""

    def __init__(
        self,
        files: Files,
        client: Client,
        on_progress: Callable[[Progress], None] | None,
        worker_timeout: float,
        reuse: Source | None,
    ) -> None:
        self.files, self.client, self.worker_timeout = files, client, worker_timeout
        self.on_progress, self.reuse = on_progress, reuse
        self.reused = self.partly_reused = 0
        self.record = read_created_record(files)
        self.plan = self.record.plan
        self.study = retried(lambda: stored_study(files, self.record))
        self.done = retried(lambda: done_blocks(files, self.record))
        self.failed: dict[int, str] = {}
        self.resumed, self.solved = self.plan.scenarios(self.done), 0
        self.phase = "solving"
        self.began = self.phase_began = time.monotonic()

    def run(self) -> Progress:
        failures.start_run(self.files, self.plan.count)
        try:
            if self.study.provisional:
                self._staff()
            if self.done:
                self._check()
            self._solve()
        finally:
            failures.end_run(self.files, self.failed)
        self._check_outcome()
        return self.progress()

    def progress(self) -> Progress:
        now, done = time.monotonic(), self.resumed + self.solved
        rate = self.solved / (now - self.phase_began) if self.solved else None
        return Progress(
            phase=self.phase,
            blocks=self.plan.count,
            blocks_done=len(self.done),
            blocks_failed=len(self.failed),
            scenarios=self.study.count,
            scenarios_done=done,
            scenarios_resumed=self.resumed,
            seconds=now - self.began,
            rate=rate,
            seconds_left=(self.study.count - done) / rate if rate else None,
            scenarios_reused=self.reused,
            scenarios_partly_reused=self.partly_reused,
        )

    def _staff(self) -> None:
        self._reopen()
        if self.reuse:
            earlier = self.reuse.staffing_chunks(self.study)
            retried(lambda: self.files.write(earlier))
        faults = retried(lambda: fixed_faults(self.files, self.record))
        keys = self.record.chunk_keys(STAFFED)
        parts = [part for part, key in enumerate(keys) if key in faults]
        with closing(self._each("staffing", worker.staff_part, parts)) as outcomes:
            errors = {part: error for part, error in outcomes if error}
        if errors:
            part, where = min(errors), ""
            if split := self.study.split:
                labels = self.study.labels[split][staffing_rows(self.study, part)]
                where = f" at {split}={describe_span(split, labels)}"
            self.failed[failures.STAFFING] = f"Staffing failed{where}: {errors[part]}"
            raise RunError(self.failed[failures.STAFFING])

    def _check(self) -> None:
        with closing(self._each("checking", worker.check_block, sorted(self.done))) as outcomes:
            for block, error in outcomes:
                if error:
                    self._reopen()
                    retried(lambda: self.files.delete(done_key(self.record, block)))  # noqa: B023
                    self.done.remove(block)
                    self.resumed -= self.plan.scenarios([block])

    def _solve(self) -> None:
        blocks = [block for block in range(self.plan.count) if block not in self.done]
        noted, arguments = 0.0, None
        if blocks:
            self._reopen()
            arguments = self._reuse_by_block(self.reuse) if self.reuse else None
        with closing(self._each("solving", worker.solve_block, blocks, arguments)) as outcomes:
            for block, error in outcomes:
                if error is None:
                    self.done.add(block)
                    self.solved += self.plan.scenarios([block])
                    continue
                self.failed[block] = error
                if time.monotonic() > noted + _SECONDS_BETWEEN_NOTES:
                    failures.note_failures(self.files, self.failed)
                    noted = time.monotonic()

    def _reuse_by_block(self, reuse: Source) -> Arguments:
        staffed = retried(lambda: stored_study(self.files, self.record))
        numbers = reuse.numbers_for(staffed)
        source = worker.Target(reuse.files.url, reuse.record.id)

        def arguments(block: int) -> tuple[object, ...]:
            own = numbers[self.plan.numbers(self.plan.box(block)).reshape(-1)]
            return ((source, own),) if own.max() >= 0 else ()

        return arguments

    def _each(
        self,
        phase: str,
        task: worker.Task,
        numbers: Iterable[int],
        arguments: Arguments | None = None,
    ) -> Generator[tuple[int, str | None]]:
        """Each number with its error, if any. Progress is reported once the caller has it."""
        self.phase, self.phase_began = phase, time.monotonic()
        target = worker.Target(self.files.url, self.record.id)
        self._report()
        events = dispatch(self.client, task, target, numbers, self.worker_timeout, arguments)
        with closing(events):
            for event in events:
                if event is not None:
                    number, receipt = event
                    if receipt.store_unseen:
                        raise self._unseen(receipt.error)
                    if receipt.other_version:
                        raise other_versions([str(receipt.error)])
                    self.reused += receipt.reused.wholly
                    self.partly_reused += receipt.reused.partly
                    yield number, receipt.error
                self._report()

    def _report(self) -> None:
        if self.on_progress:
            self.on_progress(self.progress())

    def _reopen(self) -> None:
        """Take back the mark `finished` before more is solved, so that no reader trusts it.

        A store that two engines have filled names neither, and so is never reused.
        """
        is_mixed = self.record.attrs.get("engine") not in (None, engine_digest())
        if self.record.finished or is_mixed:
            self._check_not_replaced()
            self.record = self.record.changed(finished=None, **{"engine": None} if is_mixed else {})
            retried(lambda: self.files.write({ROOT: self.record.content()}))

    def _check_outcome(self) -> None:
        self._check_not_replaced()
        written = retried(lambda: done_blocks(self.files, self.record))
        # A second run on this store may have done what failed here.
        if failed := sorted(self.failed.keys() - written):
            raise RunError(
                f"{len(failed):,} of {self.plan.count:,} blocks failed. The first is "
                f"{describe_block(self.study.labels, self.plan, failed[0])}: "
                f"{self.failed[failed[0]].rstrip('.')}. `sbc status {self.files.url}` lists them. "
                "The other blocks are kept: remove the cause and start the same run again."
            )
        if len(written) < self.plan.count:
            raise self._unseen("workers wrote blocks that don't show here")

    def _check_not_replaced(self) -> None:
        latest = retried(lambda: find_record(self.files))
        if latest is None or latest.id != self.record.id:
            raise RunError(
                f"{self.files.url} was removed or replaced during the run, which has stopped "
                "writing to it. Start the run again with a path of its own."
            )

    def _unseen(self, finding: str | None) -> RunError:
        self._check_not_replaced()
        return RunError(
            f"The workers can't see the store {self.files.url}: {finding}. Use a path on a file "
            "system that every worker mounts, or s3:// with credentials on every worker."
        )
