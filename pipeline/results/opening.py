"""Opening a store's results."""

import xarray as xr

import pipeline.results.accessor  # noqa: F401  (Registers Dataset.sbc.)
from pipeline.errors import StudyError
from pipeline.store.files import S3_OPTIONS, Bucket, Location, failing_as, files_at
from pipeline.store.integrity import done_blocks
from pipeline.store.record import ACCESS, read_created_record


def open_results(store: Location, partial: bool = False) -> xr.Dataset:
    """A store as a lazy Dataset, with the `.sbc` accessor.

    Args:
        store: A folder or an s3:// URL.
        partial: Open an unfinished store too. Only scenarios where `done` is true hold results.

    Raises:
        StudyError: If it is no store, has a newer format, or is unfinished.
    """
    files = files_at(store)
    record = read_created_record(files)
    if not partial:
        with failing_as(StudyError, files, ACCESS):
            done = len(done_blocks(files, record))
        if done < record.plan.count or not record.finished:
            raise StudyError(
                f"{files.url} is unfinished: {done:,} of {record.plan.count:,} blocks are done. "
                "Run the study again to finish it, or pass partial=True to open_results."
            )
    options = S3_OPTIONS if isinstance(files, Bucket) else None
    results = xr.open_zarr(files.url, consolidated=True, zarr_format=3, storage_options=options)
    results.attrs["store"] = results.encoding["source"] = files.url
    return results
