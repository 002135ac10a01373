"""Writing a file so that it appears whole or not at all."""

import os
import secrets
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from pipeline.errors import RunError, StudyError

Destination = str | os.PathLike[str]


def checked_suffix(path: Destination, suffixes: Collection[str]) -> str:
    """The suffix in lower case, if it is one of those and a file can stand at the path."""
    name = os.fspath(path)
    if "://" in name and (not name.startswith("s3://") or "@" in name or "?" in name):
        raise StudyError("The output must be a local file or a plain s3://bucket/key address.")
    file = Path(name)
    if file.suffix.lower() not in suffixes:
        raise StudyError(f"{name}: the name must end in {' or '.join(suffixes)}.")
    if "://" not in name:
        if file.is_dir():
            raise StudyError(f"{name} is a folder. Name a file to write.")
        if not file.parent.is_dir():
            raise StudyError(f"{name}: there is no folder {file.parent}. Create it first.")
    return file.suffix.lower()


@contextmanager
def replacing(path: Destination) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` if all goes well."""
    name = os.fspath(path)
    remote = "://" in name
    folder = Path(tempfile.gettempdir()) if remote else Path(name).resolve().parent
    draft = folder / f".sbc-{secrets.token_hex(6)}.part"
    try:
        yield draft
        if remote:
            _upload(draft, name)
        else:
            draft.replace(Path(name).resolve())
    except OSError as error:
        raise RunError(
            f"{name} could not be written: {error.strerror or error}. Check that its folder "
            "is writable and has room, and that no other program has the file open."
        ) from error
    finally:
        if draft.exists():
            draft.unlink()


def _upload(draft: Path, url: str) -> None:
    import fsspec

    try:
        system, key = fsspec.url_to_fs(url)
    except ImportError:
        raise StudyError(f"{url} needs the s3 extra: pip install 'sbc-pipeline[s3]'.") from None
    from botocore.exceptions import BotoCoreError

    try:
        system.put_file(str(draft), key)
    except BotoCoreError as error:  # No credentials, or no connection
        raise OSError(type(error).__name__) from None
