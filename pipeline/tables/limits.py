"""How large a table may be. Each limit is checked before the work that it bounds."""

from pipeline.errors import StudyError

FILE_BYTES = 256 * 2**20
UNPACKED_BYTES = 1024 * 2**20
ROWS = 5_000_000
CELLS = 50_000_000
INTERVALS = 10_000_000


def check_bytes(name: str, size: int, *, unpacked: bool = False) -> None:
    limit = UNPACKED_BYTES if unpacked else FILE_BYTES
    if size > limit:
        raise StudyError(
            f"{name} {'unpacks to' if unpacked else 'is'} more than the limit of "
            f"{limit / 2**20:,.0f} MiB. Export fewer days or fewer columns."
        )


def check_shape(name: str, rows: int, columns: int = 1) -> None:
    if rows > ROWS:
        raise StudyError(f"{name} has more than the limit of {ROWS:,} rows. Export fewer days.")
    if rows * columns > CELLS:
        raise StudyError(
            f"{name} has more than the limit of {CELLS:,} cells ({columns:,} columns). "
            "Export fewer days or fewer columns."
        )
