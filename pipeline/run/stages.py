"""The stages of a run. `run_study` and the Prefect flow call the same ones.

Each can be repeated, and the store is all that passes between them.
"""

import multiprocessing
from collections.abc import Callable

from distributed import Client

from pipeline.cluster.checks import check_workers
from pipeline.cluster.placement import Placement, local_cluster
from pipeline.errors import RunError, StudyError
from pipeline.run.computing import warm as warm
from pipeline.run.estimate import check_disk
from pipeline.run.phases import Evaluation
from pipeline.run.phases import Progress as Progress
from pipeline.run.summary import Summary, deviations
from pipeline.store.creating import create_or_resume
from pipeline.store.files import Location, failing_as, files_at, retried
from pipeline.store.inputs import stored_study
from pipeline.store.integrity import done_blocks
from pipeline.store.record import ACCESS, ROOT, now, read_created_record
from pipeline.store.status import Status, read_status
from pipeline.study import Study
from pipeline.study.loading import load_study

_GUARD = 'A script must call run_study under `if __name__ == "__main__":`.'
_RESUME = "What is done is kept: remove the cause and start the same run again."


def run_study(
    study: Study | Location,
    store: Location,
    client: Client | None = None,
    *,
    overwrite: bool = False,
) -> Summary:
    """Solve a study into a store, or finish one that was begun.

    Args:
        study: From `load_study`, or the path of a study file.
        store: A folder or an s3:// URL that the workers can reach.
        client: Any Dask client. None starts a local cluster, whose workers are spawned: a script
            needs the `if __name__ == "__main__":` guard.
        overwrite: Replace the store if this program wrote it.

    Returns:
        The validation figures. Its `breaches` says where `max_deviation` was passed.

    Raises:
        StudyError: For bad input, or a store that holds another study.
        RunError: If the run could not finish. Calling again resumes it.
    """
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise SystemExit(_GUARD)  # A new worker is importing the script: it must touch no store.
    study = study if isinstance(study, Study) else load_study(study)
    prepare(study, store, overwrite=overwrite)
    if client is not None:
        check_workers(client)
        evaluate(store, client)
    else:
        with local_cluster(wait=False) as local:
            warm(study)  # While the workers start
            check_workers(local, Placement().worker_timeout, lambda: _check_starting(local))
            evaluate(store, local)
    return summarise(store)


def _check_starting(local: Client) -> None:
    states = {nanny.status.name for nanny in list(local.cluster.workers.values())}
    if states and "running" not in states:
        raise RunError(f"The local workers stopped as they started. {_GUARD}")


def prepare(study: Study, store: Location, *, overwrite: bool = False) -> Status:
    """Create the store, or make sure that the one there holds this study."""
    files = files_at(store)
    with failing_as(StudyError, files, ACCESS):
        create_or_resume(study, files, overwrite, check_disk)
    return read_status(store)


def evaluate(
    store: Location,
    client: Client,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    worker_timeout: float = 600,
) -> Progress:
    """Solve every block that is not done, or is done but damaged.

    `on_progress` is called in this thread after each block, and twice a second in between. An
    exception from it stops the run. So does a cluster without workers for `worker_timeout` s.
    """
    files = files_at(store)
    with failing_as(RunError, files, _RESUME):
        return Evaluation(files, client, on_progress, worker_timeout).run()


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
    )
