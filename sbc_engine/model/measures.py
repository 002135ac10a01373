"""The registry of measures, which feeds attributes, exports, plots and the docs."""

from dataclasses import dataclass

import xarray as xr


@dataclass(frozen=True)
class Measure:
    name: str
    units: str  # "1" for a share, "s" or "customers"
    long_name: str
    description: str
    per_customer: bool = False  # About the step's arrivals, not about the state.
    per_server: bool = False  # About the servers, so undefined where none is rostered.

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
            "one who abandons first is a miss",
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
    )
}


def overall(result: xr.Dataset, arrivals: xr.DataArray) -> xr.Dataset:
    """Whole-horizon figures for the measures at hand. One unstable step makes a figure NaN."""
    figures = {}
    total, arriving = arrivals.sum("time"), arrivals > 0
    for name, measure in MEASURES.items():
        if measure.per_customer and name in result:
            values = result[name] if arriving.all() else result[name].where(arriving, 0)
            figure = xr.dot(values, arrivals, dim="time") / total.where(total > 0)
            figure.attrs = measure.attrs | {"long_name": f"overall {measure.long_name}"}
            figures[f"overall_{name}"] = figure
    if "queue_length" in result:
        peak = result["queue_length"].max("time", skipna=False)
        peak.attrs = MEASURES["queue_length"].attrs | {"long_name": "peak queue length"}
        figures["peak_queue_length"] = peak
    return xr.Dataset(figures)
