"""Tables 1, 2, 4-7, 9 and 10 of Stolletz (2008), recomputed beside the published figures."""

from importlib.resources import files

import pandas as pd

from sbc_engine import Scenario, deviation
from sbc_engine.paper.experiments import at_period_ends, configuration, constant_load, example

_EXPERIMENT = ["case", "servers", "service_time", "period", "end_of_shift"]


def published() -> pd.DataFrame:
    """A row a printed cell, in the paper's order. `servers` is missing where it varies."""
    with files("sbc_engine.paper").joinpath("published.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, dtype={"servers": "Int64"})


def recompute(against: str = "exact") -> pd.DataFrame:
    """`published`, with our `relative` and `absolute` deviation from "exact" or "simulation".

    As in the paper, relative deviations are per cent, and absolute ones are percentage points
    of utilization or customers.
    """
    cells = published()
    for _, of_experiment in cells.groupby(_EXPERIMENT, dropna=False):
        first = of_experiment.iloc[0]
        scenario, period = _scenario(first), first["period"]
        reference = at_period_ends(scenario, against, period)
        for method, of_method in of_experiment.groupby("method"):
            gaps = deviation(at_period_ends(scenario, str(method), period), reference)
            gaps = gaps.sel(measure=list(of_method["measure"]))
            cells.loc[of_method.index, "relative"] = 100 * gaps["relative_deviation"].values
            cells.loc[of_method.index, "absolute"] = gaps["deviation"].values
    cells.loc[cells["measure"] == "utilization", "absolute"] *= 100
    return cells


def _scenario(cell: pd.Series) -> Scenario:
    case = cell["case"]
    if case.startswith("rho="):
        return constant_load(float(case.removeprefix("rho=")), cell["period"])
    if case.startswith("ex."):
        return example(int(case.removeprefix("ex.")), cell["servers"], cell["service_time"])
    return configuration(case, cell["end_of_shift"])
