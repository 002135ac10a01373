"""One scenario through time: its load and staffing, and the measures below them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.errors import StudyError
from pipeline.results.clock import local_times
from pipeline.results.dataset import (
    by_method,
    labels_of,
    methods_of,
    narrowed,
    solved,
)
from pipeline.results.origin import own_study
from sbc_engine import Scenario
from sbc_engine.internal import MEASURES, Floats, inputs_by_step

Z_95 = 1.96


@dataclass(frozen=True)
class Day:
    """All that the picture of one scenario needs, as plain arrays along time."""

    times: pd.Index
    step: float
    arrivals: Floats
    load: Floats  # Erlangs: the servers that the arrivals would keep busy.
    servers: Floats
    results: Mapping[str, Mapping[str, Floats]]  # By method, then by variable.
    at_end: bool
    impatient: bool

    @property
    def has_inputs(self) -> bool:
        """What `solve` returns, without its scenario, leaves load and staffing unknown."""
        return not np.isnan(self.servers).all()

    def measures(self, wanted: str | Sequence[str] | None = None) -> list[str]:
        """Those asked for, or else the few that say most."""
        present = [name for name in MEASURES if any(name in r for r in self.results.values())]
        if wanted is None:
            last = "abandonment" if self.impatient else "queue_length"
            usual = [name for name in ("service_level", "mean_wait", last) if name in present]
            return present if len(present) <= 3 else usual or present[:3]
        names = [wanted] if isinstance(wanted, str) else list(wanted)
        for name in names:
            if name not in present:
                raise StudyError(f'These results have no "{name}". They have {", ".join(present)}.')
        return names

    def around_peak(self, steps: int) -> "Day":
        """At most so many steps, with the greatest load among them."""
        first = max(0, min(int(self.load.argmax()) - steps // 2, len(self.load) - steps))
        part = slice(first, first + steps)
        return replace(
            self,
            times=self.times[part],
            arrivals=self.arrivals[part],
            load=self.load[part],
            servers=self.servers[part],
            results={
                method: {name: values[part] for name, values in result.items()}
                for method, result in self.results.items()
            },
        )


def day_of(scenario: Scenario, results: Mapping[str, xr.Dataset], step: float) -> Day:
    """From one scenario and its results by method, which may cover a part of its time."""
    inputs = inputs_by_step(scenario, step)
    service_time = np.asarray(scenario.service_time, float).reshape(-1)
    service_time = service_time.repeat(inputs.sizes["time"] // len(service_time))
    first = next(iter(results.values()))
    inputs = inputs.assign(load=inputs["arrivals"] * service_time / step)
    times = first["time"].values.reshape(-1)
    own = np.isin(times, inputs["time"].values)  # Several runs share one longer axis.
    if not own.any():
        raise StudyError("The selection holds none of this scenario's steps. Select other times.")
    inputs = inputs.sel(time=times[own])
    return Day(
        times=local_times(inputs["time"]),
        step=step,
        arrivals=inputs["arrivals"].values.reshape(-1),
        load=inputs["load"].values.reshape(-1),
        servers=inputs["servers"].values.reshape(-1),
        results={
            method: {str(name): np.ravel(v).astype(float)[own] for name, v in result.items()}
            for method, result in results.items()
        },
        at_end=first.attrs.get("sample") == "end",
        impatient=scenario.patience is not None and bool(np.isfinite(scenario.patience)),
    )


def stored_day(results: xr.Dataset) -> Day:
    """From a selection of one scenario, with each method that has solved it."""
    results = narrowed(results, (), "The plot of a day")
    names = [f"{name}{end}" for name in MEASURES for end in ("", "_se")]
    results = results[[name for name in (*names, "done", "validated") if name in results]].compute()
    study, found = own_study(results), {}
    for method in methods_of(results):
        result = by_method(results, method)
        if solved(result):
            own = [n for n in (names if method == study.sampler else MEASURES) if n in result]
            found[method] = result[own].assign_attrs(sample=study.solving.sample)
    if not found:
        raise StudyError(
            f"This scenario has not been solved by {' or '.join(methods_of(results))}. "
            "Select one where `done` is true, and `validated` too for the validating method."
        )
    scenario = study.inputs(**labels_of(study, results, {}))
    return day_of(scenario, found, study.step)
