"""The files of a store, in a folder or on S3. Every write is atomic; failures are OSErrors."""

import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from pipeline.errors import RunError, StudyError
from pipeline.retrying import TRY_LATER, passing_cause, retried_if_passing

Location = str | os.PathLike[str]
Result = TypeVar("Result")

ACCESS = "Check the path, your access to it and, for S3, the AWS_* settings."
TEMPORARY = ".partial"


class Files(ABC):
    url: str  # Absolute, so that it means the same to every process.

    def holds(self, other: "Files") -> bool:
        """Whether the other is this place, or lies inside it."""
        if isinstance(self, Folder) and isinstance(other, Folder):
            return other.path.resolve().is_relative_to(self.path.resolve())
        return f"{other.url}/".startswith(f"{self.url}/")

    @abstractmethod
    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        """None stands for a file that isn't there."""

    @abstractmethod
    def write(self, contents: Mapping[str, bytes]) -> None:
        """In no promised order."""

    @abstractmethod
    def create(self, key: str, content: bytes) -> None:
        """Write unless the file exists. Of two racing callers, one wins."""

    @abstractmethod
    def names(self, folder: str = "") -> list[str]:
        """What a folder holds, unfinished writes aside."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Remove a file, or a folder and all in it, if it is there."""

    @abstractmethod
    def free_bytes(self) -> int | None:
        """None where there is no limit."""

    @abstractmethod
    def used_bytes(self) -> int:
        """What the store takes of the space that `free_bytes` counts."""

    @abstractmethod
    def tidy(self) -> None:
        """Remove what killed writers left."""


def files_at(store: Location) -> Files:
    text = os.fspath(store)
    scheme = re.match(r"([A-Za-z][\w+.:-]+)://", text)
    if not text:
        raise StudyError("The store's path is empty. Give one such as results.zarr.")
    if scheme is None or scheme[1] == "file":
        return Folder(Path(text.removeprefix("file://")).expanduser().absolute())
    # Neither message repeats the URL, which may hold a secret.
    if scheme[1] != "s3":
        raise StudyError(f'A store can\'t be on "{scheme[1]}". Give a folder or s3://bucket/name.')
    if "@" in text or "?" in text:
        raise StudyError(
            'A store\'s URL can\'t hold "@" or "?". Give s3://bucket/name, and keep credentials in '
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or an AWS profile."
        )
    return Bucket(text.rstrip("/"))


def accessed(files: Files, action: Callable[[], Result]) -> Result:
    """Outside a run: a lasting fault is bad input, and one that may pass is tried again."""
    with failing_as(StudyError, files, ACCESS):
        return retried_if_passing(action)


@contextmanager
def failing_as(kind: type[Exception], files: Files, remedy: str) -> Iterator[None]:
    """Turn an OSError into a message for the user. One that may pass is never bad input."""
    try:
        yield
    except OSError as error:
        reason = str(error.strerror or error).rstrip(".")
        if kind is StudyError and passing_cause(error):
            kind, remedy = RunError, TRY_LATER
        raise kind(f"{files.url}: {reason}. {remedy}") from None


class Folder(Files):
    def __init__(self, path: Path) -> None:
        self.path, self.url = path, str(path)

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        contents: list[bytes | None] = [None] * len(keys)
        for place, key in enumerate(keys):
            with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
                contents[place] = (self.path / key).read_bytes()
        return contents

    def write(self, contents: Mapping[str, bytes]) -> None:
        for key, content in contents.items():
            with self._staged(key, content) as staged:
                staged.replace(self.path / key)

    def create(self, key: str, content: bytes) -> None:
        target = self.path / key
        with self._staged(key, content) as staged:
            try:
                target.hardlink_to(staged)
            except OSError:  # It exists, or this file system has no hard links.
                if not target.exists():
                    staged.replace(target)

    def names(self, folder: str = "") -> list[str]:
        try:
            names = [path.name for path in (self.path / folder).iterdir()]
        except FileNotFoundError:
            return []
        return [name for name in names if not name.endswith(TEMPORARY)]

    def delete(self, key: str) -> None:
        path = self.path / key
        while path.is_dir() and not path.is_symlink():
            with suppress(FileNotFoundError):  # Another run is deleting it too.
                shutil.rmtree(path)
        path.unlink(missing_ok=True)

    def free_bytes(self) -> int | None:
        existing = next(path for path in (self.path, *self.path.parents) if path.exists())
        return shutil.disk_usage(existing).free

    def used_bytes(self) -> int:
        total = 0
        for path in self.path.rglob("*"):
            with suppress(FileNotFoundError):
                total += path.lstat().st_size
        return total

    def tidy(self) -> None:
        for path in self.path.rglob(f".{'?' * 32}{TEMPORARY}"):
            path.unlink(missing_ok=True)

    @contextmanager
    def _staged(self, key: str, content: bytes) -> Iterator[Path]:
        staged = (self.path / key).with_name(f".{uuid.uuid4().hex}{TEMPORARY}")
        staged.parent.mkdir(parents=True, exist_ok=True)
        try:
            with staged.open("wb") as file:
                file.write(content)
                # The root file alone is synced: a rerun can rebuild any other after a power cut.
                if key == "zarr.json":
                    file.flush()
                    os.fsync(file.fileno())
            yield staged
        finally:
            staged.unlink(missing_ok=True)


class Bucket(Files):
    def __init__(self, url: str) -> None:
        try:
            import s3fs
        except ImportError:
            raise StudyError(
                f'{url}: a store on S3 needs s3fs. Install it: pip install "sbc-pipeline[s3]".'
            ) from None
        self.url, self.root = url, url.removeprefix("s3://")
        if "/" not in self.root:
            raise StudyError(f"{url} is a whole bucket. Add a name, as in {url}/results.zarr.")
        # With more than one request at once for a file, s3fs asks for its size before each read.
        self.s3 = s3fs.S3FileSystem(use_listings_cache=False, max_concurrency=1)

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        paths = [f"{self.root}/{key}" for key in keys]
        whole = [None] * len(paths)
        with _as_os_errors():
            found = self.s3.cat_ranges(paths, whole, whole, on_error="return")
            for item in found:
                if isinstance(item, Exception) and not isinstance(item, FileNotFoundError):
                    raise item
        return [None if isinstance(item, Exception) else item for item in found]

    def write(self, contents: Mapping[str, bytes]) -> None:
        with _as_os_errors():
            self.s3.pipe({f"{self.root}/{key}": content for key, content in contents.items()})

    def create(self, key: str, content: bytes) -> None:
        with suppress(FileExistsError), _as_os_errors():
            self.s3.pipe_file(f"{self.root}/{key}", content, mode="create")

    def names(self, folder: str = "") -> list[str]:
        with _as_os_errors(), suppress(FileNotFoundError):
            paths = self.s3.ls(f"{self.root}/{folder}".rstrip("/"), detail=False, refresh=True)
            return [name for path in paths if (name := path.rpartition("/")[2])]
        return []

    def delete(self, key: str) -> None:
        with _as_os_errors(), suppress(FileNotFoundError):
            # One by one from a listing, since `rm` would read a "*" in the name as a pattern.
            for path in self.s3.find(f"{self.root}/{key}"):
                self.s3.rm_file(path)

    def free_bytes(self) -> int | None:
        return None

    def used_bytes(self) -> int:
        return 0

    def tidy(self) -> None:
        """An interrupted upload leaves nothing."""


@contextmanager
def _as_os_errors() -> Iterator[None]:
    from aiohttp import ClientError as HttpError
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        yield
    except (BotoCoreError, ClientError, HttpError) as error:
        raise OSError(re.sub(r"(?<=://)[^/\s]*@", "", str(error))) from None
