"""Each predictor's figures for a history, set beside what happened."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np
import xarray as xr

from pipeline.calibration.history import History, ratio
from pipeline.calibration.predicting import Model, Point, Prediction, has_no_end
from pipeline.tables.actuals import Tally
from pipeline.tables.table import Table
from sbc_engine.internal import AUTO, MEASURES

_PAIRS_TO_SCORE = 4  # More than a fit needs, since each day's figure counts


def predicted(history: History, method: str, point: Point) -> Prediction:
    model = Model(history, method)
    return model.predict([point], model.corrections(point, _PAIRS_TO_SCORE))[0]


def average(whole: History, earlier: History) -> Prediction:
    return {
        name: Tally(among * np.nanmean(ratio(earlier.happened[name], 1)), among)
        for name, (_, among) in whole.happened.items()
    }


def plainly(history: History, point: Point) -> Prediction:
    """As `sbc solve` would predict it, which takes the counts for expected ones."""
    return predicted(replace(history, expected=True), AUTO, point)


def compared(
    predictions: Mapping[str, Prediction], whole: History, held_out: int, table: Table
) -> tuple[xr.Dataset, xr.Dataset]:
    """The figures by day, and by time of day."""
    by_day, by_time, scored = {}, {}, slice(-held_out, None)
    # A few stray calls at night say nothing, and would set the scale of a plot.
    fewest = min(10, 0.05 * whole.arrivals[scored].sum(axis=0).max())
    for name, (total, among) in whole.happened.items():
        tallies = [each.get(name, Tally(total * np.nan, among)) for each in predictions.values()]
        tallies = [Tally(total * np.nan, among) if has_no_end(each) else each for each in tallies]
        most = 1 if MEASURES[name].units == "1" else None
        days = [ratio(tally, 1).clip(0, most) for tally in tallies]
        times = [ratio(Tally(a[scored], b[scored]), 0).clip(0, most) for a, b in tallies]
        times = [np.where(among[scored].sum(axis=0) >= fewest, each, np.nan) for each in times]
        by_day[name] = (("source", "day"), days, MEASURES[name].attrs)
        by_time[name] = (("source", "hour"), times, MEASURES[name].attrs)
    start = 0 if isinstance(table.start, datetime) else table.start
    hours = (start + table.interval * np.arange(whole.arrivals.shape[1])) / 3600
    late = np.arange(whole.days) >= whole.days - held_out
    sources = {"source": list(predictions)}
    return (
        xr.Dataset(by_day, sources | {"day": whole.labels, "held_out": ("day", late)}),
        xr.Dataset(by_time, sources | {"hour": hours}),
    )


def double_count(whole: History, point: Point, fitted: Prediction) -> list[str]:
    """Whoever solves the history itself with the fitted values should know what to expect."""
    if "service_level" not in fitted:
        return []
    plain = plainly(whole, point)
    gap = float(ratio(fitted["service_level"], None) - ratio(plain["service_level"], None))
    return [
        f"The fitted values are for forecasts. Solving this history itself with them gives a "
        f"service level {100 * abs(gap):.1f} points {'lower' if gap > 0 else 'higher'} than "
        "predicted here, since that takes its counts for expected ones and adds chance again."
    ] * (abs(gap) >= 0.005)
