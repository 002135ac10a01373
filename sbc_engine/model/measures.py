"""The registry of measures, which feeds attributes, exports, plots and the docs."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr


@dataclass(frozen=True)
class Measure:
    name: str
    units: str  # "1" for a share, "s" or "customers"
    long_name: str
    description: str
    per_customer: bool = False  # About the step's arrivals, not about the state.
    per_server: bool = False  # About the servers, so undefined where none is rostered.
    by_class: bool = False  # It has the dimension `customer_class`.
    is_count: bool = False  # A total over the step, by which shares are weighted.
    needs: tuple[str, ...] = ()  # The fields that must all be in use for it to appear unasked.

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.units, "long_name": self.long_name}

    @property
    def error_attrs(self) -> dict[str, str]:
        return {"units": self.units, "long_name": f"standard error of {self.long_name}"}


MEASURES = {
    measure.name: measure
    for measure in (
        Measure(
            "utilization",
            "1",
            "utilization",
            "busy share of the servers on duty; NaN where the input has none",
            per_server=True,
        ),
        Measure("queue_length", "customers", "queue length", "customers waiting"),
        Measure(
            "in_system",
            "customers",
            "customers in the system",
            "waiting or in service, those being finished off duty included",
        ),
        Measure(
            "delay_probability", "1", "delay probability", "probability that no server is free"
        ),
        Measure(
            "service_level",
            "1",
            "service level",
            "share of the step's arrivals whose service starts within `answer_within`; "
            "one who abandons first is a miss, unless `abandons` says otherwise",
            per_customer=True,
        ),
        Measure(
            "mean_wait",
            "s",
            "mean wait",
            "mean time that the step's arrivals wait until service first starts or they abandon",
            per_customer=True,
        ),
        Measure(
            "abandonment",
            "1",
            "abandonment",
            "share of the step's arrivals who leave before service starts",
            per_customer=True,
        ),
        Measure(
            "blocking",
            "1",
            "blocking",
            "share of the step's attempts that find no room",
            per_customer=True,
            needs=("waiting_room",),
        ),
        Measure(
            "attempts",
            "customers",
            "attempts",
            "expected attempts in the step, redials included",
            is_count=True,
            needs=("redial",),
        ),
        Measure(
            "counted",
            "customers",
            "attempts counted in the service level",
            "the attempts that `abandons` leaves in the service level's denominator",
            is_count=True,
            needs=("abandons",),
        ),
    )
}
for _name in ("service_level", "mean_wait", "abandonment", "attempts", "counted"):
    MEASURES[f"class_{_name}"] = replace(
        MEASURES[_name],
        name=f"class_{_name}",
        long_name=f"{MEASURES[_name].long_name} by class",
        description=f"`{_name}` for each class",
        by_class=True,
        needs=("classes", "abandons") if _name == "counted" else ("classes",),
    )


def weight_of(name: str, among: Collection[Any]) -> str | None:
    """The count `among` these that is a measure's denominator. Without one, it is the arrivals."""
    measure = MEASURES[name]
    counts = ("counted", "attempts") if name.endswith("service_level") else ("attempts",)
    named = (f"{'class_' * measure.by_class}{count}" for count in counts)
    return next((count for count in named if measure.per_customer and count in among), None)


def overall(result: xr.Dataset, arrivals: xr.DataArray) -> xr.Dataset:
    """Whole-horizon figures for the measures at hand. One unstable step makes a figure NaN."""
    figures = {}
    for name, measure in MEASURES.items():
        if measure.per_customer and name in result:
            weight = weight_of(name, result.data_vars)
            counts = result[weight] if weight else arrivals
            total, some = counts.sum("time", skipna=False), counts > 0
            values = result[name] if some.all() else result[name].where(some, 0)
            figure = xr.dot(values, counts, dim="time") / total.where(total > 0)
            figure.attrs = measure.attrs | {"long_name": f"overall {measure.long_name}"}
            figures[f"overall_{name}"] = figure
    if "queue_length" in result:
        peak = result["queue_length"].max("time", skipna=False)
        peak.attrs = MEASURES["queue_length"].attrs | {"long_name": "peak queue length"}
        figures["peak_queue_length"] = peak
    return xr.Dataset(figures)
