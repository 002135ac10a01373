"""From a table's scenario to the one that `sbc staff` plans for: days joined, and draws."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from flows.cli.table_scenario import within_days
from pipeline.errors import StudyError
from pipeline.study.carrying import Timeline, is_by_day
from pipeline.tables.table import Table
from sbc_engine import Scenario, ScenarioError
from sbc_engine.internal import DRAW, MOST_SERVERS, Floats, mapped

_FEWEST_DRAWS, _LEAST_RISK = 100, 0.001


def carried(
    scenario: Scenario, table: Table | None, request: dict[str, Any]
) -> tuple[Scenario, Timeline | None]:
    """With --carry-over, the days as one horizon. The bounds in `request` are changed to fit."""
    if "min_servers" in request:
        request["min_servers"] = within_days(request["min_servers"], table)
    if table is None or not table.carry_over:
        return scenario, None
    line = Timeline.of(table)
    for name, default in (("min_servers", 0), ("max_servers", MOST_SERVERS)):
        try:
            bound = line.joined(replace(scenario, servers=request.get(name, default))).servers
        except ScenarioError as error:
            raise ScenarioError(str(error).replace("servers", name, 1)) from None
        # Nobody is put on between the days, but a shift may reach beyond one.
        is_free = name == "max_servers" and "shifts" in request
        request[name] = np.where(line.rostered, np.asarray(bound), MOST_SERVERS * is_free)
    return line.joined(scenario), line


def with_draws(
    scenario: Scenario, table: Table | None, risk: float | None, cv: float | None
) -> Scenario:
    """The forecasts that --risk is a share of."""
    if risk is None:
        if cv is not None:
            raise StudyError("--forecast-cv needs --risk. Add one, such as --risk 10%.")
        return scenario
    if cv is not None:
        return replace(
            scenario, arrivals=xr.DataArray(_factors(risk, cv), dims=DRAW) * scenario.arrivals
        )
    if table is None or table.split is None or is_by_day(table):
        raise StudyError(
            "--risk is a share of forecasts. Give their spread, as in --forecast-cv 0.1, which "
            "`sbc calibrate` estimates; or name the column that tells your own apart with --split."
        )
    split = table.split
    return mapped(scenario, lambda _, x: x.rename({split: DRAW}) if split in x.dims else x)


def _factors(risk: float, cv: float) -> Floats:
    """Evenly spaced quantiles of the gamma distribution that a study's `draw` samples."""
    from scipy.special import gammaincinv

    if not 0 < cv <= 2:
        raise StudyError(
            f"--forecast-cv: {cv:g} can't be used. Give one above 0 and up to 2, such as 0.1."
        )
    if not _LEAST_RISK <= risk < 1:
        raise StudyError(
            f"--risk: {risk:g} can't be used. Give a share from {_LEAST_RISK:.1%} to below 100%, "
            "such as 10%."
        )
    # So many that the draw which decides lies at the risk's own quantile, or just beyond.
    fewest = max(_FEWEST_DRAWS, math.ceil(0.5 / risk))
    counts = np.arange(fewest, fewest + _FEWEST_DRAWS // 2)
    beyond = risk - (np.floor(risk * counts + 1e-9) + 0.5) / counts
    count = counts[np.argmin(np.where(beyond > -1e-9, beyond.round(9), 1 - beyond))]
    factors = gammaincinv(1 / cv**2, (np.arange(count) + 0.5) / count)
    return np.asarray(factors / factors.mean())
