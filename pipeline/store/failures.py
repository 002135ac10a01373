"""The note of why blocks failed in the last run, which must be writable on a full disk too."""

import json
import os
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress

from pipeline.store.files import Files

FAILURES = "progress/failures.json"
RESERVE = "progress/reserve"
RESERVE_BYTES = 2**16
MOST_REASONS = 40
STAFFING = -1  # In place of a block's number


def start_run(files: Files, blocks: int) -> None:
    """Forget the last run's failures, and set aside room for this one's."""
    with suppress(OSError):
        files.delete(FAILURES)
        if files.free_bytes() is not None:
            # Random bytes, so that a compressing file system really sets this much room aside.
            files.write({RESERVE: os.urandom(RESERVE_BYTES + 8 * blocks)})


def end_run(files: Files, failures: Mapping[int, str]) -> None:
    with suppress(OSError):
        files.delete(RESERVE)
    note_failures(files, failures)


def note_failures(files: Files, failures: Mapping[int, str]) -> None:
    """As far as the store allows: the run's own error says it all again."""
    by_reason: dict[str, list[int]] = defaultdict(list)
    for block, reason in sorted(failures.items()):
        is_kept = reason in by_reason or len(by_reason) < MOST_REASONS
        by_reason[reason if is_kept else "Failed for a reason beyond those listed."].append(block)
    if by_reason:
        with suppress(OSError):
            files.write({FAILURES: json.dumps(by_reason).encode()})


def read_failures(files: Files) -> dict[int, str]:
    try:
        by_reason = json.loads(files.read([FAILURES])[0] or b"{}")
    except ValueError:
        return {}
    return {block: reason for reason, blocks in by_reason.items() for block in blocks}
