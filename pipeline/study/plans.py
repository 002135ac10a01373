"""`plan` from files: columns of the study's table, and rosters."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline.errors import StudyError
from pipeline.study.leaves import leaves, nested
from pipeline.study.model import Study
from pipeline.study.schema import check_keys
from pipeline.study.table_source import TableSource
from pipeline.tables.messages import listed, quoted
from pipeline.tables.roster_file import ROSTER_FIELDS, read_roster
from pipeline.tables.shift_file import ShiftSpec
from pipeline.tables.table import Table
from pipeline.text import counted
from sbc_engine import Scenario, ScenarioError
from sbc_engine.internal import Labelling, Rostered, format_duration

_UNUSED = "Not used: "


def with_plans(study: Study, folder: Path, source: TableSource | None) -> Study:
    """The study with all its plans among its arrays, its rosters' costs, and the notices."""
    steps, forecast = 1, _forecast(study)
    for name, plan in study.plan_sources.items():
        if "roster" in plan:
            with _named(name):
                steps = math.lcm(steps, _roster(plan, folder, forecast, study.table)[0].steps)
    intervals = Labelling(forecast).intervals
    if steps > 1:
        study = _in_steps(study, steps, intervals)
        forecast = _forecast(study)
    table = study.table
    sizes = {dim: study.sizes[dim] for dim in filter(None, [study.calendar])}
    sizes["time"] = intervals * steps
    plans = dict(study.settings["sweep"]["plan"])
    notices: list[str] = []
    servers, fractions = [], []
    for name, plan in plans.items():
        fraction = xr.Variable((), 1.0)
        with _named(name):
            if not isinstance(plan, dict):
                found = xr.Variable("time", _listed(plan, intervals).repeat(steps))
            elif "roster" in plan:
                roster, said = _roster(plan, folder, forecast, table)
                found, notices = roster.servers.variable, notices + said
                plans[name] = plan | {"cost": float(roster.cost.sum())}
            elif source is None or table is None:
                raise StudyError("a column needs a [table] to be in. Add one, or list the servers.")
            else:
                own = _table_in_steps(source.with_servers_from(plan["column"]), steps)
                found = own.arrays["servers"].variable
                fraction = xr.as_variable(own.arrays.get("fraction", fraction))
                notices += _bare(name, found, forecast)
                notices += [n for n in own.notices if n not in table.notices and _UNUSED not in n]
                table = _with_column_read(table, own, name)
        servers.append(found.set_dims(sizes).values.astype(np.int64))
        fractions.append(fraction.set_dims(sizes).values)
    arrays = {**study.arrays, "servers": xr.Variable(("plan", *sizes), np.stack(servers))}
    if (np.stack(fractions) != 1).any():
        arrays["fraction"] = xr.Variable(("plan", *sizes), np.stack(fractions))
    settings = study.settings | {"sweep": study.settings["sweep"] | {"plan": plans}}
    remarks = tuple(dict.fromkeys([*study.remarks, *notices]))
    return dataclasses.replace(
        study, settings=settings, table=table, arrays=arrays, remarks=remarks
    )


def _forecast(study: Study) -> Scenario:
    """What a roster must cover: of an own batch, the arrivals of every case."""
    forecast, arrivals = study.forecast(), study.base["arrivals"]
    if not (study.own_sizes and isinstance(arrivals, xr.Variable)):
        return forecast
    arrivals = arrivals.max({*arrivals.dims} - {study.calendar, "time"})
    labels = {dim: study.labels[dim] for dim in study.sizes if dim in arrivals.dims}
    return dataclasses.replace(forecast, arrivals=xr.DataArray(arrivals, labels))


def _in_steps(study: Study, steps: int, intervals: int) -> Study:
    """The same queue with each interval cut into steps, so that no break has to be rounded."""
    given = leaves(study.settings["scenario"])
    for key, value in given.items():
        if key == "interval":
            given[key] = value / steps
        elif key == "arrivals" or isinstance(value, list):
            each = value if isinstance(value, list) else [value] * intervals
            given[key] = _cut(key, np.array(each), steps).tolist()
    arrays = dict(study.arrays)
    for key, array in arrays.items():
        if key == "arrivals" or "time" in array.dims:
            array = array.set_dims({**array.sizes, "time": intervals})
            arrays[key] = xr.Variable(array.dims, _cut(key, array.values, steps))
    scenario = nested(given, study.settings["scenario"].get("classes", ()))
    notice = (
        "A roster's shift or break begins inside an interval, so the study has intervals of "
        f"{format_duration(study.base['interval'] / steps)}."
    )
    return dataclasses.replace(
        study,
        settings=study.settings | {"scenario": scenario},
        table=study.table and _table_in_steps(study.table, steps),
        arrays=arrays,
        remarks=(*study.remarks, notice),
    )


def _table_in_steps(table: Table, steps: int) -> Table:
    values = {
        key: _cut(key, array, steps) if np.ndim(array) > bool(table.split) else array
        for key, array in table.values.items()
    }
    return dataclasses.replace(table, interval=table.interval / steps, values=values, actuals=None)


def _cut(key: str, values: NDArray[Any], steps: int) -> NDArray[Any]:
    return (values / steps if key == "arrivals" else values).repeat(steps, axis=-1)


@contextmanager
def _named(plan: str) -> Iterator[None]:
    try:
        yield
    except (StudyError, ScenarioError) as error:
        raise StudyError(f'[sweep] plan "{plan}": {error}') from None


def _listed(plan: Any, intervals: int) -> NDArray[Any]:
    if isinstance(plan, list) and len(plan) != intervals:
        raise StudyError(
            f"it has {counted(len(plan), 'interval')}, but the forecast has {intervals:,}. "
            "Give both the same number, or give a single value."
        )
    return np.broadcast_to(plan, intervals)


def _roster(
    plan: dict[str, Any], folder: Path, forecast: Scenario, table: Table | None
) -> tuple[Rostered, list[str]]:
    check_keys(plan.get("columns", {}), ROSTER_FIELDS, "columns")
    settings = ("columns", "sheet", "encoding", "decimal", "date_order", "skip_bad_rows")
    spec = ShiftSpec(**{name: plan[name] for name in settings if name in plan})
    path = folder / Path(plan["roster"]).expanduser()
    return read_roster(path, forecast, spec, table.zone if table else None)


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
