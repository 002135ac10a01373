"""The store of compiled kernels on disk.

numba's own is keyed on a kernel's file alone, so it would serve old code after an upgrade that
changed only a function that the kernel calls. It also trusts its files, and keeps an index that
processes can race for. Here each compiled kernel is one file that checks itself, named for the
source of its module and of all that this imports, numba's version, the processor and the
argument types.
"""

import contextlib
import functools
import hashlib
import pickle
import re
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_SUFFIX = ".kernel"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_ENGINE = Path(__file__).parent
_IMPORT = re.compile(rb"^\s*from sbc_engine([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@functools.cache
def engine_digest() -> str:
    """What tells this version of the engine from any other."""
    return _digest(_ENGINE.rglob("*.py"))


@functools.cache
def _source_digest(module: Path) -> str:
    found, waiting = {module}, [module]
    while waiting:
        waiting.extend(new := _imported_by(waiting.pop()) - found)
        found |= new
    return _digest(found)


@functools.cache
def _imported_by(module: Path) -> set[Path]:
    """The engine imports itself only in the form `from sbc_engine.a.b import c`."""
    found = set()
    for package, names in _IMPORT.findall(module.read_bytes()):
        base = _ENGINE.joinpath(*package.decode().split("."))
        inner = [base / name.decode() for name in re.findall(rb"\w+", names)] * base.is_dir()
        for stem in (base, *inner):
            found |= {stem.with_suffix(".py"), stem / "__init__.py"}
    return {path for path in found if path.is_file()}


def _digest(modules: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(modules):
        digest.update(path.name.encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:16]


class KernelCache(FunctionCache):
    """numba still chooses the folder, and raises RuntimeError if none is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Read at import: the source may be upgraded while this process still runs the old one.
        source = _source_digest(Path(function.__code__.co_filename))
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base, source)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import its whole compiler, which only a miss needs."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


class _Files:
    """One kernel's files. A key holds the argument types, and the processor with its features."""

    def __init__(self, folder: Path, name: str, source: str) -> None:
        self._folder, self._name, self._source = folder, name, source

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        saved_key, compiled = pickle.loads(payload)
        return compiled if saved_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        payload = dumps((key, compiled))
        unfinished = self._folder / f"{uuid.uuid4().hex}.part"
        # A full disk costs the next process a compilation, and this one nothing.
        with contextlib.suppress(OSError):
            for other in self._folder.glob(f"{self._name.partition('.')[0]}.*{_SUFFIX}"):
                if self._source not in other.name:
                    other.unlink(missing_ok=True)
            try:
                unfinished.write_bytes(hashlib.sha256(payload).digest() + payload)
                unfinished.replace(self._path(key))
            finally:
                unfinished.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*{_SUFFIX}"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        variant = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{self._source}.{variant}{_SUFFIX}"
