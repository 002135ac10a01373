"""`sbc check`: what a study holds, and what it will cost."""

from pathlib import Path

from flows.cli.study_flags import DEFAULT_STUDY, study_file
from flows.display.terminal import show
from pipeline.errors import StudyError
from pipeline.text import counted, rough_size, rough_time


def check(study: Path = DEFAULT_STUDY, /, *, workers: int | None = None) -> None:
    """Say how a study's inputs were read, and the scenarios, size and time to expect.

    Parameters
    ----------
    study
        The study file, or its folder.
    workers
        The number of workers to estimate for. By default, one a core of this machine.
    """
    from pipeline import load_study
    from pipeline.run.estimate import estimate

    if workers is not None and workers < 1:
        raise StudyError(f"workers: a run can't have {workers}. Ask for 1 or more.")
    loaded = load_study(study_file(study))
    show("\n".join(loaded.describe()))
    expected = estimate(loaded, workers)
    show(
        f"Size: about {rough_size(expected.bytes)} in {counted(expected.files, 'file')}\n"
        f"Time: about {rough_time(expected.seconds)} for {counted(expected.blocks, 'block')} "
        f"on {counted(expected.workers, 'worker')}"
    )
