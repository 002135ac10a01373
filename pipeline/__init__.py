"""Studies: from a study file, through blocks on a Dask cluster, to a Zarr store."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from pipeline.errors import RunError, StudyError

if TYPE_CHECKING:
    from pipeline.calibration.calibrating import calibrate
    from pipeline.results.opening import open_results
    from pipeline.results.scheduled_runs import open_runs
    from pipeline.run.driver import run_study
    from pipeline.study.building import build_study
    from pipeline.study.loading import load_study
    from pipeline.tables.reading import read_table

__all__ = [
    "RunError",
    "StudyError",
    "build_study",
    "calibrate",
    "load_study",
    "open_results",
    "open_runs",
    "read_table",
    "run_study",
]

# Imported on first use, so that reading a table costs no Dask or Zarr.
_HOMES = {
    "build_study": "pipeline.study.building",
    "calibrate": "pipeline.calibration.calibrating",
    "load_study": "pipeline.study.loading",
    "open_results": "pipeline.results.opening",
    "open_runs": "pipeline.results.scheduled_runs",
    "read_table": "pipeline.tables.reading",
    "run_study": "pipeline.run.driver",
}

if "xarray" in sys.modules:  # Then registering `Dataset.sbc` costs nothing.
    importlib.import_module("pipeline.results")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
