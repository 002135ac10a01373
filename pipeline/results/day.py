"""One scenario through time: its load and staffing, and the measures below them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.errors import StudyError
from pipeline.results.classes import variables_of, widened
from pipeline.results.clock import local_times
from pipeline.results.dataset import around, by_method, labels_of, methods_of, narrowed, solved
from pipeline.results.origin import own_study
from sbc_engine import Scenario
from sbc_engine.internal import (
    MEASURES,
    Floats,
    Labelling,
    inputs_by_step,
    mean_service,
    people_per_place,
)


@dataclass(frozen=True)
class Day:
    """All that the picture of one scenario needs, as plain arrays along time."""

    times: pd.Index
    step: float
    arrivals: Floats
    load: Floats  # The servers that the arrivals would keep busy.
    servers: Floats
    results: Mapping[str, Mapping[str, Floats]]  # By method, then by variable.
    at_end: bool
    impatient: bool

    @property
    def has_inputs(self) -> bool:
        """What `solve` returns, without its scenario, leaves load and staffing unknown."""
        return not np.isnan(self.servers).all()

    def measures(self, wanted: str | Sequence[str] | None = None) -> list[str]:
        """Those asked for, or else the few that say most. One by class stands for all classes."""
        present = [name for name in MEASURES if self.variables(name)]
        if wanted is None:
            usual = ["service_level", "class_service_level"]
            usual += ["class_mean_wait" if "class_mean_wait" in present else "mean_wait"]
            usual += ["abandonment" if self.impatient else "queue_length", "blocking"]
            usual = [name for name in usual if name in present]
            shares = [name for name in present if not MEASURES[name].is_count] or present
            return shares if len(shares) <= 3 else usual or shares[:3]
        names = [wanted] if isinstance(wanted, str) else list(wanted)
        for name in names:
            if not self.variables(name):
                raise StudyError(f'These results have no "{name}". They have {", ".join(present)}.')
        return names

    def variables(self, measure: str) -> list[str]:
        """Itself, or each class's own."""
        known = dict.fromkeys(name for result in self.results.values() for name in result)
        own = (name for name in known if measure in (name, name.partition("[")[0]))
        return [name for name in own if not name.endswith("_se")]

    def around_peak(self, steps: int) -> "Day":
        """At most so many steps, with the greatest load among them."""
        part = around(int(self.load.argmax()), steps, len(self.load))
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
    batch = Labelling(scenario).batch()
    service_time = (mean_service(batch) * people_per_place(batch)).reshape(-1)
    service_time = service_time.repeat(inputs.sizes["time"] // len(service_time))
    patience = batch.class_patience if scenario.classes else batch.patience
    results = {method: widened(result) for method, result in results.items()}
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
        impatient=bool(np.isfinite(patience).any()),
    )


def stored_day(results: xr.Dataset) -> Day:
    """From a selection of one scenario, with each method that has solved it."""
    results = narrowed(widened(results), (), "The plot of a day")
    measures = variables_of(results, MEASURES)
    names = [f"{name}{end}" for name in measures for end in ("", "_se")]
    results = results[[name for name in (*names, "done", "validated") if name in results]].compute()
    study, found = own_study(results), {}
    for method in methods_of(results):
        result = by_method(results, method)
        if solved(result):
            own = [n for n in (names if method == study.sampler else measures) if n in result]
            found[method] = result[own].assign_attrs(sample=study.solving.sample)
    if not found:
        raise StudyError(
            f"This scenario has not been solved by {' or '.join(methods_of(results))}. "
            "Select one where `done` is true, and `validated` too for the validating method."
        )
    scenario = study.inputs(**labels_of(study, results, {}))
    return day_of(scenario, found, study.step)
