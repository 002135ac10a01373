"""What the commands that take a study have in common."""

from dataclasses import dataclass
from pathlib import Path

from cyclopts import Parameter

DEFAULT_STUDY = Path("study.toml")
DEFAULT_STORE = "results.zarr"


@Parameter(name="*", group="Where to run")
@dataclass(frozen=True, kw_only=True)
class Where:
    """
    Parameters
    ----------
    workers
        The size of the local cluster. By default, one worker a core.
    scheduler
        The address or scheduler file of a running Dask cluster.
    cluster
        A cluster file, for Slurm or Kubernetes.
    wait
        How long the run may be without any worker, as in 10min. By default 1min on a scheduler.
    """

    workers: int | None = None
    scheduler: str | None = None
    cluster: Path | None = None
    wait: str | None = None


def study_file(study: Path) -> Path:
    return study / DEFAULT_STUDY if study.is_dir() else study


def default_store(study: Path) -> str:
    """Beside the study: results.zarr for study.toml, and NAME.zarr for NAME.toml."""
    is_default = study.name == DEFAULT_STUDY.name
    return str(study.with_name(DEFAULT_STORE) if is_default else study.with_suffix(".zarr"))
