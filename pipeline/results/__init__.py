"""From a store to decisions: opening it, the `Dataset.sbc` accessor, plots and tables."""

from typing import TYPE_CHECKING

import xarray as xr

if TYPE_CHECKING:
    from pipeline.results.accessor import Accessor


@xr.register_dataset_accessor("sbc")
def _accessor(results: xr.Dataset) -> "Accessor":
    """Imported on first use, so that printing a table costs no Zarr."""
    from pipeline.results.accessor import Accessor

    return Accessor(results)
