"""Classes that differ only in share and threshold, for `exact` and `near_exact`.

Urgency then decides only who is served, so the state's measures are those of one class. Each
class's waits come from chains of one dimension: `steps` → `stretch` → `system`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbc_engine.methods.exact import day_of
from sbc_engine.methods.exact.window import Window
from sbc_engine.methods.priorities.steps import EARLY, LEVEL, WAIT, ClassDay, run_day
from sbc_engine.methods.priorities.stretch import Precision
from sbc_engine.methods.steady import first_load, starting_masses
from sbc_engine.methods.stepping import wanted_by
from sbc_engine.model.batch import Batch, Columns, Request
from sbc_engine.model.classes import served_alike

EXACT = Precision(negligible=1e-15, step_error=0.0, care=1.0)
NEAR = Precision(negligible=1e-7, step_error=2e-3, care=0.4)

_STEP_SECONDS = 1e-4  # For one class in one reporting step, however small the system.


def obstacle(features: Mapping[str, Any]) -> str | None:
    """What keeps these methods from a scenario's classes, to follow a method's name."""
    if "classes" not in features:
        return None
    if "waiting_room" in features:
        return "can't model classes together with a waiting_room"
    if not served_alike(features["classes"]):
        return "can't model classes with their own service_time or patience"
    return None


@dataclass(frozen=True)
class ByUrgency:
    """A method for one class, extended to several."""

    solve_plain: Callable[[Batch, Request], Columns]
    estimate_plain: Callable[[Batch, Request], float]
    precision: Precision
    class_cost: float  # Roughly what each class takes, as a multiple of the plain estimate.

    def solve(self, batch: Batch, request: Request) -> Columns:
        if not batch.class_share.size:
            return self.solve_plain(batch, request)
        columns = self.solve_plain(batch, replace(request, measures=()))
        names = tuple(name.removeprefix("class_") for name in request.measures)
        wanted = wanted_by(replace(request, measures=names))
        shares = batch.class_share.repeat(wanted.steps, axis=-1)
        out = np.zeros((*shares.shape[:2], 3, shares.shape[2]))
        for row, rank in (
            np.ndindex(shares.shape[:2]) if wanted.service_level | wanted.waits else ()
        ):
            present = starting_masses(batch, row, self.precision.negligible)
            ahead = _starting_ahead(batch, row, rank, present)
            run_day(self._class_day(batch, row, rank), present, ahead, wanted, out[row, rank])
        wait, patience = out[:, :, WAIT].clip(0), batch.patience[:, None, None]
        by_class = {
            "service_level": out[:, :, LEVEL].clip(0, 1),
            "mean_wait": wait,
            "abandonment": (np.where(np.isinf(patience), 0, wait) / patience).clip(0, 1),
            "early_abandonment": out[:, :, EARLY].clip(0, 1),
        }
        for name, values in by_class.items():
            whole = (shares * values).sum(axis=1)
            columns |= {
                f"class_{name}": values,
                name: whole if name == "mean_wait" else whole.clip(0, 1),
            }
        return columns

    def estimate_seconds(self, batch: Batch, request: Request) -> float:
        classes, steps = batch.class_share.shape[1], request.steps_per_interval
        walks = _STEP_SECONDS * batch.class_share.size * steps
        return self.estimate_plain(batch, request) * (1 + classes * self.class_cost) + walks

    def _class_day(self, batch: Batch, row: int, rank: int) -> ClassDay:
        day = day_of(batch, row, self.precision.negligible)
        shares = np.pad(batch.class_share[row], ((0, 0), (0, 1)))
        return ClassDay(
            day._replace(answer_within=float(batch.class_answer_within[row, rank])),
            own=shares[rank] * day.arrival_rate,
            more_urgent=shares[:rank].sum(axis=0) * day.arrival_rate,
            precision=self.precision,
        )


def _starting_ahead(batch: Batch, row: int, rank: int, present: Window) -> Window:
    """Those who wait at the start have the first interval's shares, or the stationary numbers."""
    servers, (first, mass) = int(batch.servers[row, 0]), present
    queue = first + len(mass) - 1 - servers
    if queue < 0:
        return servers, np.zeros(0)
    share, counts = batch.class_share[row, : rank + 1, 0].sum(), np.arange(1, queue + 1)
    if batch.steady:  # Either way, each count's chance over that of the one before.
        leaving = servers + counts * batch.service_time[row, 0] / batch.patience[row]
        ratios = first_load(batch)[row] * share / leaving
    else:
        ratios = (queue - counts + 1) / counts * share / max(1 - share, 1e-30)
    logs = np.append(0, np.log(ratios.clip(1e-300)).cumsum())
    weights = np.exp(logs - logs.max())
    low, high = np.flatnonzero(weights > 1e-18)[[0, -1]]
    busy = mass[max(servers - first, 0) :].sum()
    return servers + int(low), weights[low : high + 1] * busy / weights.sum()
