"""The cluster file: a few lines of TOML for a job queue or Kubernetes."""

import tomllib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Client

from pipeline.cluster import job_queue
from pipeline.cluster.sizing import Say, Size, reason_of
from pipeline.errors import RunError, StudyError

_KINDS = (*job_queue.CLASSES, "kubernetes")


@dataclass(frozen=True)
class ClusterFile:
    path: Path
    kind: str
    size: Size
    wait: float
    options: dict[str, Any]

    @contextmanager
    def start(self, say: Say) -> Iterator[Client]:
        """A client, with workers asked for. Leaving cancels their jobs or removes their pods."""
        if self.kind == "kubernetes":
            from pipeline.cluster import kubernetes

            starting = kubernetes.start(self.options, self.size, self.wait, say)
        else:
            starting = job_queue.start(self.kind, self.options, self.size, say)
        with ExitStack() as stack:
            try:
                client = stack.enter_context(starting)
            except (TypeError, ValueError) as error:
                raise StudyError(f"{self.path}, [options]: {error}") from error
            except Exception as error:
                reason = reason_of(error)
                raise RunError(f"The cluster in {self.path} didn't start: {reason}") from error
            yield client


def read_cluster_file(path: Path) -> ClusterFile:
    """Read and check the file, starting nothing."""
    # Not at the top, where they would delay the start of local workers.
    from pipeline.tables.files.decoding import decode
    from sbc_engine.internal import to_seconds

    try:
        settings = tomllib.loads(decode(path.read_bytes(), str(path)))
    except OSError as error:
        raise StudyError(f"{path}: {error.strerror}. Give the path of a cluster file.") from error
    except tomllib.TOMLDecodeError as error:
        raise StudyError(f"{path} is not TOML: {error}.") from error
    _refuse_unknown(settings, ("kind", "workers", "wait", "options"), str(path))

    kind, options = settings.get("kind"), settings.get("options", {})
    if not isinstance(kind, str) or kind not in _KINDS:
        found = "is missing" if kind is None else f'"{kind}" is not known'
        raise StudyError(f"{path}: kind {found}. Write one of {', '.join(_KINDS)}.")
    if not isinstance(options, dict):
        raise StudyError(f"{path}: options = {options!r} is not a table. Write [options].")
    for key in {"cores", "processes"} & options.keys():
        if type(options[key]) is not int or options[key] < 1:
            raise StudyError(
                f"{path}, [options]: {key} = {options[key]!r}. Write a whole number from 1 up."
            )
    wait = to_seconds(settings.get("wait", "1h"), f"{path}, wait")
    size = _size(settings.get("workers"), path)
    _refuse_unknown(options, _option_names(kind, path), f"{path}, [options]")
    return ClusterFile(path, kind, size, wait, options)


def _size(workers: Any, path: Path) -> Size:
    minimum = maximum = workers
    if isinstance(workers, dict):
        _refuse_unknown(workers, ("minimum", "maximum"), f"{path}, workers")
        minimum, maximum = workers.get("minimum", 1), workers.get("maximum")
    if type(minimum) is not int or type(maximum) is not int or not 1 <= minimum <= maximum:
        found = "is missing" if workers is None else f"= {workers!r} is not a size"
        raise StudyError(
            f"{path}: workers {found}. Write a whole number from 1 up (workers = 8), "
            "or a range (workers = { minimum = 1, maximum = 64 })."
        )
    return Size(minimum, maximum)


def _option_names(kind: str, path: Path) -> Collection[str]:
    try:
        if kind != "kubernetes":
            return job_queue.option_names(kind)
        from pipeline.cluster.kubernetes import IDLE_OPTIONS, OPTIONS
    except ImportError as error:
        raise StudyError(
            f'{path}: kind = "{kind}" needs {error.name}. Install sbc-pipeline with its '
            f"`{'kubernetes' if kind == 'kubernetes' else 'slurm'}` extra."
        ) from error
    return (*OPTIONS, *IDLE_OPTIONS)


def _refuse_unknown(given: Collection[str], known: Collection[str], place: str) -> None:
    from sbc_engine.internal import did_you_mean

    for key in given:
        if key not in known:
            hint = did_you_mean(key, known) or f" Known: {', '.join(sorted(known))}."
            raise StudyError(f'{place}: unknown key "{key}".{hint}')
