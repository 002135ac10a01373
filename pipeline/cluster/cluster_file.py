"""The cluster file: a few lines of TOML for dask-jobqueue or dask-kubernetes."""

import importlib
import inspect
import os
import shutil
import signal
import socket
import tempfile
import tomllib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Security
from distributed.deploy import Cluster
from distributed.deploy.spec import ProcessInterface

from pipeline.errors import RunError, StudyError

# kind: the module and class that build it, and the extra that installs them.
_KINDS = {
    "slurm": ("dask_jobqueue", "SLURMCluster", "slurm"),
    "pbs": ("dask_jobqueue", "PBSCluster", "slurm"),
    "sge": ("dask_jobqueue", "SGECluster", "slurm"),
    "lsf": ("dask_jobqueue", "LSFCluster", "slurm"),
    "kubernetes": ("dask_kubernetes.operator", "KubeCluster", "kubernetes"),
}


@dataclass(frozen=True)
class ClusterFile:
    path: Path
    kind: str
    minimum: int
    maximum: int  # Equal to the minimum for a fixed size.
    wait: float
    options: dict[str, Any]

    @contextmanager
    def start(self) -> Iterator[Cluster]:
        """The cluster, with its workers asked for. Closing it cancels their jobs or pods."""
        with ExitStack() as stack:
            try:
                cluster = stack.enter_context(self._build(stack))
                if self.kind != "kubernetes":
                    cluster.sync(_submit_jobs, cluster, self.minimum)
                if self.maximum > self.minimum:
                    cluster.adapt(minimum=self.minimum, maximum=self.maximum)
            except (StudyError, RunError):
                raise
            except (TypeError, ValueError) as error:
                raise StudyError(f"{self.path}, [options]: {error}") from error
            except Exception as error:
                # dask-jobqueue quotes the whole command; the queue's own words come last.
                reason = str(error).rpartition("stderr:")[2].strip() or type(error).__name__
                raise RunError(f"The cluster in {self.path} didn't start: {reason}") from error
            yield cluster

    def _build(self, stack: ExitStack) -> Any:
        builder = self.builder()
        if self.kind == "kubernetes":
            return _start_pods(builder, {"n_workers": self.minimum, "quiet": True} | self.options)
        if shutil.which(command := builder.job_cls.submit_command) is None:
            raise RunError(
                f"{self.path} asks for {self.kind}, but there is no `{command}` here. "
                "Run this on a node that can submit jobs."
            )
        return builder(job_cls=_closing(builder.job_cls), **self._job_queue_options(stack))

    def _job_queue_options(self, stack: ExitStack) -> dict[str, Any]:
        """dask-jobqueue would leave open ports on which anyone on the network can run code."""
        options = dict(self.options)
        if "cores" in options:
            options.setdefault("processes", options["cores"])
        if options.get("security") is False:
            options["security"] = None
        elif (configured := Security()).get_tls_config_for_role("client")["ca_file"]:
            options["security"] = configured
        else:
            shared = Path(options.get("shared_temp_directory", ".")).expanduser()
            options["security"] = stack.enter_context(_certificate_in(shared))

        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        scheduler |= options.get("scheduler_options", {})
        if not {"interface", "host"} & {*options, *scheduler}:
            scheduler["host"] = socket.gethostname()
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        extra = [*quiet, *options.get("worker_extra_args", [])]
        return options | {"scheduler_options": scheduler, "worker_extra_args": extra}

    def builder(self) -> Any:
        module, name, extra = _KINDS[self.kind]
        on_ctrl_c = signal.getsignal(signal.SIGINT)
        try:
            return getattr(importlib.import_module(module), name)
        except ImportError as error:
            raise StudyError(
                f'{self.path}: kind = "{self.kind}" needs {module.partition(".")[0]}. '
                f"Install sbc-pipeline with its `{extra}` extra."
            ) from error
        finally:
            # Importing dask-jobqueue makes Ctrl-C exit with status 0, as if all had gone well.
            if signal.getsignal(signal.SIGINT) is not on_ctrl_c:
                signal.signal(signal.SIGINT, on_ctrl_c)


@contextmanager
def _certificate_in(shared: Path) -> Iterator[Security]:
    """TLS for one run, in a private folder where its jobs can read it."""
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix=".sbc-tls-", dir=shared.absolute()) as private:
        # The job script quotes nothing, and a Slurm job starts in this process's folder.
        folder = Path(os.path.relpath(private) if " " in private else private)
        (cert := folder / "cert.pem").write_text(made.tls_ca_file)
        (key := folder / "key.pem").write_text(made.tls_worker_key)
        files = {
            f"tls_{role}_{file.stem}": str(file)
            for role in ("client", "scheduler", "worker")
            for file in (cert, key)
        }
        yield Security(require_encryption=True, tls_ca_file=str(cert), **files)


def _start_pods(builder: Any, options: dict[str, Any]) -> Any:
    """The constructor makes the pods, so hold the object first: a failed start must remove them."""
    cluster = builder.__new__(builder)
    try:
        cluster.__init__(**options)
    except BaseException:
        with suppress(Exception):
            cluster.close(timeout=10)
        # Otherwise Dask closes it again at exit, and prints a traceback.
        cluster.shutdown_on_close = False
        raise
    return cluster


def _closing(job_class: Any) -> Any:
    """dask-jobqueue never marks a job closed, which trips Dask if anything still refers to it."""

    class Job(job_class):
        async def close(self) -> None:
            await super().close()
            await ProcessInterface.close(self)

    return Job


async def _submit_jobs(cluster: Any, workers: int) -> None:
    """Left to itself, Dask would log that the queue refused a job, and wait for ever."""
    cluster.scale(workers)
    await cluster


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
    file = ClusterFile(path, kind, *_size(settings.get("workers"), path), wait, options)
    _refuse_unknown(options, _option_names(file.builder()), f"{path}, [options]")
    return file


def _size(workers: Any, path: Path) -> tuple[int, int]:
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
    return minimum, maximum


def _option_names(builder: Any) -> set[str]:
    classes = [builder, *getattr(builder, "job_cls", object).__mro__[:-1]]
    parameters = [p for cls in classes for p in inspect.signature(cls.__init__).parameters.values()]
    named = {p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    return named - {"self", "n_workers", "asynchronous", "loop", "job_cls"}


def _refuse_unknown(given: Collection[str], known: Collection[str], place: str) -> None:
    from sbc_engine.internal import did_you_mean

    for key in given:
        if key not in known:
            hint = did_you_mean(key, known) or f" Known: {', '.join(sorted(known))}."
            raise StudyError(f'{place}: unknown key "{key}".{hint}')
