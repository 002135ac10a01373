"""What a calibration gives."""

import math
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from pipeline.calibration.fitting import CONFIDENCE
from pipeline.study.labels import Label, plain
from pipeline.tables.table import Reading

# Who predicts the held-out days, as a sentence names them.
PREDICTORS = {
    "fitted": "the fitted model",
    "unfitted": "the unfitted model",
    "average": "the fitted days' average",
    "erlang": "Erlang's formula fitted in the same way",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """Fitted values, and how well they predict. What wasn't fitted is None.

    Attributes:
        availability: The share of the time on duty that is open to customers.
        patience: The mean in seconds; infinite if nobody gives up.
        service_time: The mean in seconds, over the fitted days.
        service_time_scale: The same, as a factor on the table's service times.
        arrival_cv: How much a day's volume varies beyond Poisson and its weekday's mean.
        intervals: For each of those, the ends of a 95% confidence interval.
        error: By measure and predictor, the mean absolute error of the held-out days' figures.
        by_day: Each measure along `source` (what happened, and each predictor) and `day`.
        by_time: The same along `hour`, over the held-out days, or all days if there are none.
        answered_only: Whether `mean_wait` is a speed of answer, which covers answered calls.
        fields: What to give `Scenario` or a study's `[scenario]`, to get the fitted model.
        settings: The same for `read_table` or `[table]`.
        verdict: How the fitted model compares with its rivals.
        warnings: Reasons to distrust the fit.
        readings: How each column was read.
        notices: What was assumed.
    """

    source: str
    rows: int
    availability: float | None = None
    patience: float | None = None
    service_time: float | None = None
    service_time_scale: float | None = None
    arrival_cv: float | None = None
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    fitted_days: int = 0
    held_out_days: int = 0
    error: dict[str, dict[str, float]] = field(default_factory=dict)
    by_day: xr.Dataset = field(default_factory=xr.Dataset, repr=False)
    by_time: xr.Dataset = field(default_factory=xr.Dataset, repr=False)
    answered_only: bool = False
    fields: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    verdict: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    readings: tuple[Reading, ...] = field(default=(), repr=False)
    notices: tuple[str, ...] = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """For JSON, with None for whatever is undefined or infinite."""
        left_out = ("source", "rows", "by_day", "by_time", "readings", "notices")
        found = {name: value for name, value in vars(self).items() if name not in left_out}
        days = [
            {"day": day_name(day), "held_out": bool(figures["held_out"])}
            | {name: figure.to_series().to_dict() for name, figure in figures.items()}
            for day in (self.by_day["day"].values if self.by_day else ())
            for figures in [self.by_day.sel(day=day)]
        ]
        return dict(_for_json(found | {"confidence": CONFIDENCE, "days": days}))


def day_name(label: Label) -> str:
    return str(plain(label))


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _for_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(each) for each in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
