"""`calibrate`: read a history, fit on its earlier days and score on the later ones."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.calibration import GIVEN_FIELDS, fitting, judging, scoring
from pipeline.calibration.history import History
from pipeline.calibration.predicting import Model, Point, Prediction, is_too_smooth
from pipeline.calibration.result import PREDICTORS, Calibration
from pipeline.calibration.volume import arrival_variation
from pipeline.errors import StudyError
from pipeline.tables.messages import listed, pair_setting, quoted, setting
from pipeline.tables.reading import read_history
from pipeline.tables.table import Table
from sbc_engine import ScenarioError
from sbc_engine.internal import AUTO, FIELDS, checked, did_you_mean, format_duration

# What `fit` may name, and the parameter that stands for it
_PARAMETERS = {
    "availability": "availability",
    "patience": "patience",
    "service_time": "service_time_scale",
}


class _Task(NamedTuple):
    """What to fit, and on which days."""

    whole: History
    held_out: int  # How many of its last days the fit doesn't see
    names: list[str]  # This and the rest are the arguments of `fitting.fit`.
    trusted: str
    fixed: dict[str, float]

    @property
    def earlier(self) -> History:
        return self.whole.take(slice(self.whole.days - self.held_out))

    def fit(self, method: str) -> fitting.Fit:
        return fitting.fit(Model(self.earlier, method), self.names, self.fixed, self.trusted)


def calibrate(
    history: str | os.PathLike[str] | pd.DataFrame,
    *,
    fit: str | Sequence[str] | None = None,
    hold_out: float = 0.5,
    **settings: Any,
) -> Calibration:
    """Fit the model to a log of calls, or to an interval report of what happened.

    Args:
        history: A path, a URL or a DataFrame. With arrivals alone it gives only `arrival_cv`.
        fit: Any of "availability", "patience" and "service_time", or "none" for `arrival_cv`
            alone. By default the first two, unless they are given.
        hold_out: The share of the days, the last ones, that is kept from the fit and scored.
        settings: Those of `read_table`; and fields of `Scenario` that are known, such as
            `answer_within`, `abandons` and `servers`.

    Raises:
        StudyError: For a history that can't be read, or that holds nothing to fit.
    """
    given = {name: settings.pop(name) for name in GIVEN_FIELDS if name in settings}
    given = {  # A patience of None is one without end. Any other None is no value.
        name: value for name, value in given.items() if value is not None or name == "patience"
    }
    names = _parameters(fit, given)
    _check_settings(hold_out, settings, given)
    table = read_history(history, settings, given)
    actuals = table.actuals
    arrivals = (
        actuals.arrivals if actuals else np.atleast_2d(table.values["arrivals"]).astype(float)
    )
    variation = arrival_variation(arrivals, table.labels)
    result = Calibration(
        source=table.source,
        rows=table.rows,
        arrival_cv=variation.cv,
        intervals={"arrival_cv": variation.interval} if variation.interval else {},
        readings=tuple(
            each for each in table.readings if each.field not in ("patience", "service_cv")
        ),
        notices=(*table.notices, *(actuals.notices if actuals else ()), *variation.notices),
    )
    if not names:
        if variation.cv is None:
            raise StudyError(f"{table.source}: {variation.notices[-1]}")
        return result
    if actuals is None:
        if fit is None and variation.cv is not None and {*table.values, *given} == {"arrivals"}:
            alone = "The history has no outcomes, only arrivals, so only arrival_cv is estimated."
            return replace(result, warnings=(alone,))
        raise _no_outcomes(table, variation.cv)

    if actuals.threshold is not None:
        given.setdefault("answer_within", actuals.threshold)
    assumed = _service_time_to_try(table, given, names)
    whole = History.of(table, actuals, given | assumed)
    if actuals.threshold is not None and "service_level" not in whole.happened:
        raise StudyError(
            f"{table.source}: its service level is within {format_duration(actuals.threshold)}. "
            "Leave out answer_within, or give that."
        )
    held_out = min(math.floor(whole.days * hold_out + 1e-9), whole.days - 1)
    trusted = "availability" if assumed else "service_time_scale"
    result = _fitted(result, table, _Task(whole, held_out, names, trusted, {}))
    return _with_fields(result, table, given, is_scale=not assumed)


def _fitted(result: Calibration, table: Table, asked: _Task) -> Calibration:
    unfitted = _unfitted(table, asked.earlier)
    task, found = _best_fit(_started(asked, unfitted, table.source))
    whole, earlier, held_out = task.whole, task.earlier, task.held_out
    notices, settled = list(result.notices), {}
    if task.names != asked.names:
        notices.append("Nobody gave up on the fitted days, so patience is taken to be endless.")
        settled = {"patience": math.inf}
    if whole.expected:
        notices.append(
            "The outcomes vary less than chance would make them, so they are taken to be computed "
            "from the arrivals, and those to be expected counts."
        )
    point = task.fixed | found.values
    predictions, refusals = _predictions(task, point, unfitted)
    by_day, by_time = scoring.compared(predictions, whole, held_out, table)
    errors = judging.errors_by_day(by_day)
    error = {
        str(name): each.mean("day").to_series().to_dict()
        for name, each in errors.items()
        if held_out
    }
    level_error = error.get("service_level", {}).get("fitted", 0)
    values, intervals = found.values | settled, found.intervals | result.intervals
    if "service_time_scale" in values:
        mean, (low, high) = earlier.mean("service_time"), intervals["service_time_scale"]
        values["service_time"] = mean * values["service_time_scale"]
        intervals["service_time"] = (mean * low, mean * high)
    return replace(
        result,
        **values,  # type: ignore[arg-type]
        intervals=intervals,
        fitted_days=earlier.days,
        held_out_days=held_out,
        error=error,
        by_day=by_day,
        by_time=by_time,
        answered_only=whole.answered_only,
        fields={"patience": point["patience"]},
        verdict=tuple(judging.verdict(errors, whole.answered_only)),
        warnings=(
            *judging.warnings(earlier, held_out, found, level_error),
            *judging.leanings(by_day, whole.answered_only),
        ),
        notices=(*notices, *refusals, *scoring.double_count(whole, point, predictions["fitted"])),
    )


def _started(task: _Task, unfitted: dict[str, float], source: str) -> _Task:
    """With a patience to start from. Where nobody gave up it is endless, and isn't fitted."""
    earlier, names, fixed = task.earlier, task.names, unfitted
    if "patience" in names:
        if "abandonment" in earlier.happened and not earlier.overall("abandonment"):
            names, fixed = [name for name in names if name != "patience"], {"patience": math.inf}
        else:
            fixed = {"patience": _implied_patience(earlier)}
    if not names or not _has_queues(earlier):
        raise StudyError(
            f"{source}: on the fitted days nobody {'waited' if names else 'gave up'}, so there is "
            "nothing to fit. Give a busier period, or get arrival_cv alone with "
            f"{setting('fit', 'none')}."
        )
    return task._replace(names=names, fixed=fixed)


def _best_fit(task: _Task) -> tuple[_Task, fitting.Fit]:
    """A first fit may show that the history is to be taken differently. Then it is fitted again."""
    found, recorded = task.fit(AUTO), task.whole
    if recorded.answered_only and "abandonment" not in recorded.happened:
        for _ in range(2):  # The weights need the patience, and move it a little.
            patience = (task.fixed | found.values)["patience"]
            task = task._replace(whole=recorded.among_answered(patience))
            found = task.fit(AUTO)
    if is_too_smooth(task.earlier, scoring.plainly(task.earlier, task.fixed | found.values)):
        task = task._replace(whole=replace(task.whole, expected=True))
        found = task.fit(AUTO)
    return task, found


def _predictions(
    task: _Task, fitted: Point, unfitted: Point
) -> tuple[dict[str, Prediction], list[str]]:
    """What happened and what each predictor says; and a notice for each rival with no answer."""
    whole, refusals = task.whole, []
    predictions = {"actual": whole.happened, "fitted": scoring.predicted(whole, AUTO, fitted)}
    rivals: dict[str, Callable[[], Prediction]] = {
        "unfitted": lambda: scoring.plainly(whole, unfitted),
        "average": lambda: scoring.average(whole, task.earlier),
        "erlang": lambda: scoring.predicted(whole, "sipp", task.fixed | task.fit("sipp").values),
    }
    for rival, predict in rivals.items():
        try:
            predictions[rival] = predict()
        except ScenarioError as refusal:
            predictions[rival] = {}
            refusals.append(f"There is no answer from {PREDICTORS[rival]}. {refusal}")
    return predictions, refusals


def _parameters(fit: str | Sequence[str] | None, given: Mapping[str, Any]) -> list[str]:
    if fit is None:
        if names := [name for name in ("availability", "patience") if name not in given]:
            return names
        raise StudyError(
            "availability and patience are both given, so nothing is left to fit. Leave one out, "
            f"or set {setting('fit', 'service_time')}."
        )
    text = fit if isinstance(fit, str) else ",".join(map(str, fit))
    asked = {word.strip().lower().replace("-", "_") for word in text.split(",")} - {"", "none"}
    for name in sorted(asked - set(_PARAMETERS)):
        hint = did_you_mean(name, _PARAMETERS) or f" Choose among {listed(_PARAMETERS)}."
        raise StudyError(f"fit: {quoted(name)} can't be fitted.{hint}")
    for name in sorted(asked & set(given) - {"service_time"}):
        raise StudyError(f"fit: {name} is given too. Give it or fit it, but not both.")
    return [parameter for name, parameter in _PARAMETERS.items() if name in asked]


def _check_settings(hold_out: Any, settings: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    if isinstance(hold_out, bool) or not isinstance(hold_out, int | float) or not 0 <= hold_out < 1:
        raise StudyError(
            f"hold_out: {quoted(str(hold_out))} can't be used. Give a share of the days, from 0 to "
            "below 1, such as 0.5."
        )
    if str(settings.get("split") or "day").lower() != "day":
        raise StudyError(
            "split: a calibration is of one queue, by day. Choose the queue with `where`, or add "
            "the queues up with `pool`."
        )
    for name in sorted((set(settings) & {*FIELDS, "priority"}) - {"interval"}):
        raise StudyError(f"{name}: a calibration doesn't take it. Leave it out.")
    for name, value in given.items():
        dims = set(getattr(value is not None and checked(name, value), "dims", ()))
        if dims - ({"day", "time"} if FIELDS[name].by_interval else set()):
            raise StudyError(f"{name}: a calibration is of one queue, so it takes no batch.")


def _no_outcomes(table: Table, cv: float | None) -> StudyError:
    unread = (notice for notice in table.notices if notice.startswith("What happened"))
    unused = f" It leaves {listed(map(quoted, table.unused), 8)} unread." * bool(table.unused)
    alone = f" For arrival_cv alone, set {setting('fit', 'none')}." * (cv is not None)
    return StudyError(
        next(unread, None)
        or f"{table.source} has no outcomes to fit: no service level, speed of answer or abandoned "
        f"calls that vary, and no waits.{unused} If a column holds one, name it, as in "
        f"{pair_setting('columns', 'service_level', 'SL')}.{alone}"
    )


def _service_time_to_try(
    table: Table, given: Mapping[str, Any], names: list[str]
) -> dict[str, float]:
    """A start, where the service time is unknown and to be fitted. Any other lack is refused."""
    known = table.values | dict(given)
    for name, example in (("servers", "12"), ("service_time", "3min")):
        if name not in known and f"{name}_scale" not in names:
            header = next(iter(table.candidates.get(name, ())), "HEADER")
            raise StudyError(
                f"{table.source} gives no {name}, which a fit needs. Set {setting(name, example)}, "
                f"or name its column, as in {pair_setting('columns', name, header)}."
            )
    if "service_time" in known:
        return {}
    arrivals = table.values["arrivals"]
    half_busy = 0.5 * table.interval * np.mean(known["servers"]) / arrivals[arrivals > 0].mean()
    return {"service_time": float(half_busy)}


def _has_queues(history: History) -> bool:
    calm = {"service_level": 1, "mean_wait": 0, "abandonment": 0}
    return any(abs(history.overall(name) - calm[name]) > 1e-9 for name in history.happened)


def _implied_patience(history: History) -> float:
    """The share who give up is the mean wait over the mean patience."""
    if {"mean_wait", "abandonment"} <= set(history.happened) and history.overall("mean_wait"):
        left = history.overall("abandonment")
        return history.overall("mean_wait") / left if left else math.inf
    return 2 * history.mean("service_time")


def _unfitted(table: Table, earlier: History) -> dict[str, float]:
    """The patience that is given, or that a log's fitted days give, or none."""
    if "patience" in table.values:
        return {"patience": _implied_patience(earlier)}
    return {"patience": earlier.constants.get("patience") or math.inf}


def _with_fields(
    result: Calibration, table: Table, given: Mapping[str, Any], is_scale: bool
) -> Calibration:
    """With the `fields` and `settings` that the fitted values rest on, but for the staffing."""
    fields = {"availability": result.availability} | result.fields
    fields |= {name: checked(name, value) for name, value in given.items() if value is not None}
    fields.pop("servers", None)
    if result.service_time is not None and ("service_time" in given or not is_scale):
        fields["service_time"] = result.service_time
        intervals = {k: v for k, v in result.intervals.items() if k != "service_time_scale"}
        result = replace(result, service_time_scale=None, intervals=intervals)
    settings = {"fractional": True} if "fraction" in table.values else {}
    if "service_cv" in table.values:  # A log would bring its own, and the fit had none.
        fields.setdefault("service_cv", 1.0)
    if table.actuals and table.actuals.unqueued:
        settings["queued_only"] = True
    plain = {
        name: value
        for name, value in fields.items()
        if isinstance(value, int | float | str) and value != math.inf
    }
    return replace(result, fields=plain, settings=settings)
