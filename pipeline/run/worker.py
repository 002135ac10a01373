"""The tasks that Dask workers run. Each takes a store and a number, and returns a small receipt.

A worker learns the study from the store, so it needs neither the study file nor the table.
"""

import ctypes
import os
import platform
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from importlib import metadata

from distributed import get_worker

from pipeline.retrying import retried
from pipeline.run.computing import Counts, block_chunks
from pipeline.store.copying import Copies, read_copies
from pipeline.store.files import Files, files_at
from pipeline.store.inputs import staffing_chunk, staffing_rows, stored_study
from pipeline.store.integrity import block_faults, done_key
from pipeline.store.record import PROGRAM, Record, find_record
from pipeline.study import Study
from pipeline.study.staffing import staff_rows
from sbc_engine.internal import Integers

LONGEST_REASON = 500
# Read once, so that it is the version of the code in this process even after an upgrade on disk.
_VERSION = metadata.version(PROGRAM)


@dataclass(frozen=True)
class Target:
    """The store that a task works on."""

    url: str
    store_id: str


@dataclass(frozen=True)
class Receipt:
    """How a task went. Either flag ends the run, since no task could succeed on that worker."""

    error: str | None = None
    store_unseen: bool = False
    other_version: bool = False
    reused: Counts = Counts()  # noqa: RUF009


class _StoreUnseenError(Exception):
    pass


class _OtherVersionError(Exception):
    pass


Task = Callable[..., Counts | None]  # Of a target, a number and whatever comes with that number


def attempt(task: Task, target: Target, number: int, *arguments: object) -> Receipt:
    """Errors return as text, so that no traceback or pickled exception has to travel."""
    try:
        reused = task(target, number, *arguments)
    except _StoreUnseenError as error:
        return Receipt(f"a worker on {socket.gethostname()} {error}", store_unseen=True)
    except _OtherVersionError:
        return Receipt(f"the worker at {get_worker().address} has {_VERSION}", other_version=True)
    except OSError as error:
        return Receipt(f"Can't write or read the store: {error.strerror or error}"[:LONGEST_REASON])
    except Exception as error:
        return Receipt(f"{type(error).__name__}: {error}"[:LONGEST_REASON])
    return Receipt(reused=reused or Counts())


def solve_block(target: Target, block: int, reuse: tuple[Target, Integers] | None = None) -> Counts:
    """`reuse` is an earlier store, and the number there of each of the block's scenarios."""
    _reuse_freed_memory()
    files, record = _open(target)
    study = _study(target)
    if study.provisional:  # This worker cached the study before the staffing was all written.
        _study.cache_clear()
        study = _study(target)
    contents, counts = block_chunks(study, record.plan, block, reuse and _copies(study, *reuse))
    done = done_key(record, block)
    mark = {done: contents.pop(done)}
    _write(files, target, contents, mark)  # The mark last, so that a block marked done is whole.
    return counts


def check_block(target: Target, block: int) -> None:
    files, record = _open(target)
    for key, fault in retried(lambda: block_faults(files, record, block)).items():
        raise ValueError(f"{key} is {fault}")


def staff_part(target: Target, part: int) -> None:
    study = _study(target)
    servers = staff_rows(study, staffing_rows(study, part))
    _write(_open(target)[0], target, staffing_chunk(study, part, servers))


def _copies(study: Study, source: Target, numbers: Integers) -> Copies | None:
    """None where the earlier store can't be read, since solving gives the same."""
    with suppress(OSError, _StoreUnseenError):
        files, record = _open(source)
        copies = read_copies(study, files, record, numbers)
        _own_record(files, source)  # It may have been replaced meanwhile.
        return copies
    return None


@cache
def _reuse_freed_memory() -> None:
    """Undo the Dask setting that makes glibc return each freed array to the system.

    Getting those pages back for the next array doubles SBC's cost.
    """
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536" and platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold, mallopt = -1, -3, ctypes.CDLL(None).mallopt
        mallopt(trim_threshold, 128 * 2**20)
        mallopt(mmap_threshold, 16 * 2**20)


@lru_cache(maxsize=2)
def _open(target: Target) -> tuple[Files, Record]:
    """Every task starts here, so a worker of another version never writes to the store."""
    try:
        files = files_at(target.url)
        record = retried(lambda: _own_record(files, target))
    except (OSError, ValueError) as error:
        raise _StoreUnseenError(f"can't read it ({error})") from None
    if record.attrs["package_version"] != _VERSION:
        raise _OtherVersionError
    return files, record


@lru_cache(maxsize=2)
def _study(target: Target) -> Study:
    return retried(lambda: stored_study(*_open(target)))


def _write(files: Files, target: Target, *parts: Mapping[str, bytes]) -> None:
    """Write the parts in turn, and leave nothing in a store that has replaced the target.

    No lock holds across machines and S3, so `--overwrite` can come between a check and a write.
    The check after the write then takes it back. At worst that costs the new store a chunk, which
    readers notice and a rerun mends; a chunk of the old study would pass for a result.
    """
    written: set[str] = set()

    def write(contents: Mapping[str, bytes]) -> None:
        _own_record(files, target)
        written.update(contents)
        files.write(contents)

    try:
        for contents in parts:
            retried(partial(write, contents))
        retried(lambda: _own_record(files, target))
    except _StoreUnseenError:
        for key in written:
            retried(partial(files.delete, key))
        raise


def _own_record(files: Files, target: Target) -> Record:
    record = find_record(files)
    if record is None or record.id != target.store_id:
        raise _StoreUnseenError("finds no store there" if record is None else "finds another store")
    return record
