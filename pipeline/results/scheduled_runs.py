"""A folder of scheduled runs, laid out as DIR/<study's name>/<scheduled time>.zarr."""

import os
import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.results.dataset import aids_of
from pipeline.results.opening import open_results
from pipeline.store.aids import with_aids
from pipeline.store.files import Files, Location, accessed, files_at
from pipeline.store.record import find_record

# In UTC, so that names sort by time and none repeats at a clock change. Windows allows no colon.
_STORE_NAME = "%Y-%m-%dT%H%M%SZ.zarr"
_STORE_PATTERN = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z\.zarr")


def runs_folder(folder: Location, name: str) -> str:
    """Where a study's runs go. No name can lead out of the folder."""
    safe = re.sub(r'[\x00-\x1f/\\:*?"<>|@\[\]]|^\.|[. ]$', "_", name)
    return f"{os.fspath(folder).rstrip('/')}/{safe}"


def run_store(folder: Location, name: str, scheduled: datetime) -> str:
    return f"{runs_folder(folder, name)}/{scheduled.astimezone(UTC):{_STORE_NAME}}"


def open_runs(folder: Location, name: str | None = None, *, last: int | None = None) -> xr.Dataset:
    """The finished runs of a scheduled study as one lazy Dataset, oldest first along `run`.

    `run` holds the scheduled times in UTC, and the coordinate `store` each run's path. Where the
    runs' dates or other labels differ, the Dataset has them all: a run's figures are NaN, and its
    `done` false, at those that it lacks. The attributes are the latest run's.

    Args:
        folder: What was given to `sbc serve --out`, or one study's folder in it.
        name: The study, where the folder holds several.
        last: Open only this many of the latest. `last=1` gives the latest with its own labels.

    Raises:
        StudyError: If no run has finished, or the runs have different dimensions.
    """
    if last is not None and last < 1:
        raise StudyError(f"last={last} would open no run. Give 1 or more.")
    files = _study_folder(folder, name)
    runs: list[xr.Dataset] = []
    for store in sorted(_stores(files), reverse=True):
        if len(runs) == last:
            break
        if _is_finished(url := f"{files.url}/{store}"):
            scheduled = np.datetime64(datetime.strptime(store, _STORE_NAME), "ns")
            run = open_results(url)
            runs.insert(0, run.drop_vars(aids_of(run)).assign_coords(run=scheduled, store=url))
    if not runs:
        raise StudyError(
            f"{files.url} holds no finished run. Give the folder that was passed to "
            "`sbc serve --out`, or see `sbc status` on a store in it."
        )
    _refuse_other_shapes(runs)
    together = xr.concat(
        runs,
        "run",
        data_vars="all",
        coords=["store", *_differing_coordinates(runs)],
        compat="override",
        join="outer",
        fill_value={"done": False, "validated": False},
    )
    together.attrs = runs[-1].attrs
    return with_aids(together)


def _study_folder(folder: Location, name: str | None) -> Files:
    if name is not None:
        return files_at(runs_folder(folder, name))
    files = files_at(folder)
    if _stores(files):
        return files
    studies = sorted(name for name in _names(files) if _stores(files_at(f"{files.url}/{name}")))
    if len(studies) > 1:
        raise StudyError(
            f"{files.url} holds the runs of {', '.join(studies)}. "
            f"Name one: open_runs(folder, {studies[0]!r})."
        )
    return files_at(f"{files.url}/{studies[0]}") if studies else files


def _stores(files: Files) -> list[str]:
    return [name for name in _names(files) if _STORE_PATTERN.fullmatch(name)]


def _names(files: Files) -> list[str]:
    def listing() -> list[str]:
        with suppress(NotADirectoryError):
            return files.names()
        return []

    return accessed(files, listing)


def _is_finished(store: str) -> bool:
    files = files_at(store)
    record = accessed(files, lambda: find_record(files))
    return record is not None and record.finished is not None


def _differing_coordinates(runs: list[xr.Dataset]) -> list[str]:
    """Those that describe a dimension's labels, such as each draw's factor, may change."""
    latest = runs[-1]
    return [
        str(name)
        for name, values in latest.coords.items()
        if values.ndim and name not in latest.dims
        if not all(values.variable.equals(run[name].variable) for run in runs)
    ]


def _refuse_other_shapes(runs: list[xr.Dataset]) -> None:
    """xarray would repeat an older run along a dimension that it never swept."""

    def shape(run: xr.Dataset) -> str:
        clock = "dated" if run["time"].dtype.kind == "M" else "undated"
        return f"{', '.join([*sorted(map(str, run['done'].dims)), clock])} time"

    for alike, run in enumerate(reversed(runs)):
        if shape(run) != shape(runs[-1]):
            raise StudyError(
                f"{run.attrs['store']} runs over {shape(run)}, but later runs over "
                f"{shape(runs[-1])}. Pass last={alike} to open those."
            )
