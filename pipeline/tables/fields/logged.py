"""What a log of calls says happened: who queued, for how long, and who left."""

import numpy as np

from pipeline.tables.actuals import Actuals, Calls, Tally
from pipeline.tables.messages import switch
from pipeline.tables.timeline.axis import Axis
from pipeline.tables.timeline.row_filters import Mask
from pipeline.text import counted
from sbc_engine.internal import Floats


def never_queued(wait: Floats, left: Mask) -> Mask:
    """Those who left with no wait. If none who left has a wait, the log just doesn't keep it."""
    return left & (wait == 0) & (wait[left] > 0).any()


def logged_actuals(
    axis: Axis, wait: Floats, left: Mask | None, queued_only: bool
) -> Actuals | None:
    """`left` is None where the log doesn't say who was served."""
    gone = np.zeros(len(wait), bool) if left is None else left
    unqueued = never_queued(wait, gone)
    notices = []
    if unqueued.any() and not queued_only:
        notices.append(
            f"What happened leaves out {counted(int(unqueued.sum()), 'call')} that ended unserved "
            "with no wait, and so never joined the queue. To leave them out of the arrivals too, "
            f"set {switch('queued_only')}."
        )
    if np.isnan(wait[~gone]).any() and (wait[~gone] > 0).any() and not (wait[~gone] == 0).any():
        wait = np.where(np.isnan(wait) & ~gone, 0.0, wait)
        notices.append("No served call has a wait of 0, so an empty wait is taken to mean none.")
    timed = not np.isnan(wait[~gone]).all()
    answered_only = bool(timed and gone.any() and not (wait[gone] > 0).any())
    if answered_only:
        wait = np.where(gone, np.nan, wait)
    queued, gone = ~unqueued, gone & ~unqueued

    def tally(values: Floats, among: Mask) -> Tally:
        return Tally(axis.add_up(np.where(among, values, 0.0)), axis.add_up(among.astype(float)))

    recorded = {} if left is None else {"abandonment": tally(gone.astype(float), queued)}
    if timed:
        filled = wait.copy()
        for group in (queued & ~gone,) if answered_only else (queued & ~gone, gone):
            if (unknown := group & np.isnan(wait)).any():
                filled[unknown] = np.nanmean(wait[group])
        recorded["mean_wait"] = tally(filled, queued & ~(gone & answered_only))
    if not recorded:
        return None
    return Actuals(
        arrivals=axis.add_up(queued.astype(float)),
        recorded=recorded,
        calls=Calls(axis.cell[queued], wait[queued], gone[queued]) if timed else None,
        unqueued=int(unqueued.sum()),
        answered_only=answered_only,
        notices=tuple(notices),
    )
