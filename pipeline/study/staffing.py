"""Applying a study's staffing rule to its base forecast."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import sbc_engine
from pipeline.errors import StudyError
from pipeline.study.model import Study
from sbc_engine.internal import MOST_SERVERS, Integers, check, erlang_c_servers, occupancy_servers


def with_quick_staffing(study: Study) -> Study:
    """Apply a classic rule. For `service_level`, Erlang C stands in to size and check the run."""
    rule = study.rule
    if rule is None:
        return study
    try:
        forecast = study.forecast()
        if rule.kind == "occupancy":
            servers = occupancy_servers(forecast, rule.level)
        else:
            servers = erlang_c_servers(forecast, rule.level)
        if rule.method:
            staffed = dataclasses.replace(forecast, servers=servers)
            check(study.timeline.joined(staffed) if study.carries else staffed, rule.method)
    except sbc_engine.ScenarioError as error:
        raise StudyError(f"[scenario], in staffing by the rule for servers: {error}") from None
    plan = _by_split(study, servers, slice(None))
    return dataclasses.replace(study, staffed=plan, provisional=rule.kind == "service_level")


def staff_rows(study: Study, rows: slice) -> Integers:
    """The servers that the `service_level` rule gives for these labels of the split."""
    assert study.rule and study.rule.method
    forecast = dataclasses.replace(study.forecast(rows), servers=None)
    staff = partial(sbc_engine.staff, service_level=study.rule.level, method=study.rule.method)
    if not study.carries:
        return _by_split(study, staff(forecast), rows)
    line = study.timeline
    servers = staff(line.joined(forecast), max_servers=line.rostered * MOST_SERVERS)
    return _by_split(study, line.cut(servers), rows)


def _by_split(study: Study, servers: xr.DataArray, rows: slice) -> Integers:
    sizes: dict[Any, int] = {"time": servers.sizes["time"]}
    if study.split:
        sizes = {study.split: len(study.labels[study.split][rows])} | sizes
    return np.array(servers.variable.set_dims(sizes).values, np.int64)
