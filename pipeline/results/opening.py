"""Opening a store's results."""

import xarray as xr

from pipeline.errors import StudyError
from pipeline.store.files import Location, accessed, files_at
from pipeline.store.integrity import done_blocks
from pipeline.store.reading import checked_dataset
from pipeline.store.record import is_saved_selection, read_created_record


def open_results(store: Location, partial: bool = False) -> xr.Dataset:
    """A store as a lazy Dataset, with the `.sbc` accessor.

    Args:
        store: A folder or an s3:// URL: what a run wrote, or a selection saved with `to_zarr`.
        partial: Open an unfinished store too. Only scenarios where `done` is true hold results.

    Raises:
        StudyError: If it is no store, has a newer format, or is unfinished.
        RunError: If its server or disk keeps failing; or later, on loading values whose file is
            missing or damaged.
    """
    files, remedy = files_at(store), "With partial=True, open_results gives what is there"
    if not accessed(files, lambda: is_saved_selection(files)):
        return opened(store, partial, remedy)
    saved = xr.open_zarr(files.url, consolidated=False).drop_encoding()
    if not partial and "finished" not in saved.attrs:
        raise StudyError(f"{files.url} was saved from an unfinished store. {remedy}.")
    return saved


def opened(store: Location, partial: bool, how_to_be_partial: str) -> xr.Dataset:
    """What a run wrote. `how_to_be_partial` ends the message that refuses an unfinished store."""
    files = files_at(store)
    record = read_created_record(files)
    done = accessed(files, lambda: done_blocks(files, record))
    if not partial and (len(done) < record.plan.count or not record.finished):
        raise StudyError(
            f"{files.url} is unfinished: {len(done):,} of {record.plan.count:,} blocks are done. "
            f"Run the study again to finish it. {how_to_be_partial}."
        )
    return checked_dataset(files, record, done)
