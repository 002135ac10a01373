"""`plan` from files: columns of the study's table, and rosters."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipeline.errors import StudyError
from pipeline.study.model import Study
from pipeline.study.schema import check_keys
from pipeline.tables.messages import listed, quoted
from pipeline.tables.roster_file import ROSTER_FIELDS, read_roster
from pipeline.tables.spec import Column
from pipeline.tables.table import Table
from pipeline.text import counted
from sbc_engine import Scenario, ScenarioError
from sbc_engine.internal import Labelling

_UNUSED = "Not used: "


def read_plans(
    study: Study, folder: Path, with_column: Callable[[Column], Table]
) -> tuple[Study, dict[str, xr.Variable]]:
    """The study with its rosters' costs and the notices; and all its plans along `plan`."""
    forecast, table = study.forecast(), study.table
    if study.own_sizes:  # A roster must cover the arrivals of every case.
        arrivals = xr.as_variable(study.base["arrivals"])
        arrivals = arrivals.max({*arrivals.dims} - {study.calendar, "time"})
        labels = {dim: study.labels[dim] for dim in arrivals.dims if dim in study.sizes}
        forecast = dataclasses.replace(forecast, arrivals=xr.DataArray(arrivals, labels))
    axes = Labelling(forecast)
    sizes = {dim: study.sizes[dim] for dim in filter(None, [study.calendar])}
    sizes["time"] = axes.intervals
    plans = dict(study.settings["sweep"]["plan"])
    notices: list[str] = []
    servers, fractions = [], []
    for name, plan in plans.items():
        fraction = xr.Variable((), 1.0)
        try:
            if not isinstance(plan, dict):
                found = _listed(plan, axes.intervals)
            elif "roster" in plan:
                found, cost, said = _roster(plan, folder, forecast, table)
                plans[name], notices = plan | {"cost": cost}, notices + said
            else:
                own = with_column(plan["column"])
                assert table is not None
                found = own.arrays["servers"].variable
                fraction = xr.as_variable(own.arrays.get("fraction", fraction))
                notices += _bare(name, found, forecast)
                notices += [n for n in own.notices if n not in table.notices and _UNUSED not in n]
                table = _with_column_read(table, own, name)
        except (StudyError, ScenarioError) as error:
            raise StudyError(f'[sweep] plan "{name}": {error}') from None
        servers.append(found.set_dims(sizes).values.astype(np.int64))
        fractions.append(fraction.set_dims(sizes).values)
    arrays = {"servers": xr.Variable(("plan", *sizes), np.stack(servers))}
    if (np.stack(fractions) != 1).any():
        arrays["fraction"] = xr.Variable(("plan", *sizes), np.stack(fractions))
    settings = study.settings | {"sweep": study.settings["sweep"] | {"plan": plans}}
    remarks = tuple(dict.fromkeys([*study.remarks, *notices]))
    return dataclasses.replace(study, settings=settings, table=table, remarks=remarks), arrays


def _listed(plan: Any, intervals: int) -> xr.Variable:
    if isinstance(plan, list) and len(plan) != intervals:
        raise StudyError(
            f"it has {counted(len(plan), 'interval')}, but the forecast has {intervals:,}. "
            "Give both the same number, or give a single value."
        )
    return xr.Variable(("time",)[: np.ndim(plan)], np.array(plan))


def _roster(
    plan: dict[str, Any], folder: Path, forecast: Scenario, table: Table | None
) -> tuple[xr.Variable, float, list[str]]:
    check_keys(plan.get("columns", {}), ROSTER_FIELDS, "columns")
    found, notices = read_roster(
        folder / Path(plan["roster"]).expanduser(),
        forecast,
        zone=table.zone if table else None,
        named=plan.get("columns"),
        sheet_name=plan.get("sheet"),
        whole_intervals=True,
        encoding=plan.get("encoding"),
        decimal=plan.get("decimal"),
        date_order=plan.get("date_order"),
    )
    return found.servers.variable, float(found.cost.sum()), notices


def _bare(name: str, servers: xr.Variable, forecast: Scenario) -> list[str]:
    count = int(((servers == 0) & (xr.as_variable(forecast.arrivals) > 0)).sum())
    text = f"Under the plan {quoted(name)}, customers arrive while nobody is on duty"
    return [f"{text} in {counted(count, 'interval')}."] if count else []


def _with_column_read(table: Table, own: Table, name: str) -> Table:
    """The account of the table, in which this plan's column is no longer unused."""
    unused = tuple(header for header in table.unused if header in own.unused)
    notices = [notice for notice in table.notices if not notice.startswith(_UNUSED)]
    said = "".join(notice for notice in table.notices if notice.startswith(_UNUSED))
    if left := [quoted(header) for header in unused if quoted(header) in said]:
        notices.append(f"{_UNUSED}{listed(left, 30)}.")
    read = [
        dataclasses.replace(reading, field=f"plan {name}")
        for reading in own.readings
        if reading.field == "servers"
    ]
    return dataclasses.replace(
        table, unused=unused, notices=tuple(notices), readings=(*table.readings, *read)
    )
