"""What a calibration costs beyond reading its history."""

from pipeline import calibrate, read_table
from tests.benchmarks.harness import Row, best_time
from tests.reference.made_up_centre import history


def rows():
    log, report = history(0, 12)[0], history(0, 300)[1]
    for job, frame, given in (
        (f"`calibrate`, a month's log of {len(log):,} calls", log, {"servers": 10}),
        ("`calibrate`, a month's report of 300 servers", report, {}),
    ):
        seconds, _ = best_time(lambda: calibrate(frame, **given), 3)  # noqa: B023
        reading, _ = best_time(lambda: read_table(frame, split="day"), 3)  # noqa: B023
        detail = f"{seconds:.2f} s against {reading:.2f} s"
        yield Row(job, "reading it", seconds / reading, detail, at_most=True)
