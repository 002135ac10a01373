"""The example studies: one folder each, holding study.toml and the files that it reads."""

from pathlib import Path

from pipeline.errors import StudyError

__all__: list[str] = []

DEFAULT_EXAMPLE = "reference-day"
_HERE = Path(__file__).parent


def example_names() -> list[str]:
    return sorted(study.parent.name for study in _HERE.glob("*/study.toml"))


def write_example(name: str, folder: Path) -> Path:
    """Copy an example into a folder and return its study file. No user's file is replaced."""
    if name not in example_names():
        raise StudyError(f'There is no example "{name}". Choose from {", ".join(example_names())}.')
    files = {folder / f.name: f.read_bytes() for f in (_HERE / name).iterdir() if f.is_file()}
    try:
        for target, content in sorted(files.items()):
            if target.exists() and target.read_bytes() != content:
                raise StudyError(
                    f"{target} is there already and differs from the example's, so nothing was "
                    "written. Name another folder, or move that file away."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for target, content in files.items():
            target.write_bytes(content)
    except OSError as error:
        raise StudyError(
            f"Can't write {error.filename}: {error.strerror}. Name another folder."
        ) from error
    return folder / "study.toml"
