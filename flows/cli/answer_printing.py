"""A solved scenario for reading: the most exact figures first, and the other method's beside."""

import numpy as np
import pandas as pd
import xarray as xr

from flows.cli.checking import Answer
from flows.cli.printing import (
    aligned,
    error_text,
    figure,
    overall_frame,
    print_frame,
    result_frame,
    side_by_side,
    table_lines,
    threshold,
)
from flows.display.terminal import say, show
from sbc_engine import Scenario
from sbc_engine.internal import MEASURES, Duration, Floats

_COMPARED = ("service_level", "mean_wait")  # All measures twice would not fit a terminal.


def print_answer(
    scenario: Scenario,
    answer: Answer,
    unrostered: Floats,
    format: str,
    *,
    step: Duration | None,
    hidden: list[str],
) -> None:
    """Beside CSV or JSON, the totals go to standard error. `hidden` measures aren't for reading."""
    results = {
        result.attrs["method"]: result.drop_vars(
            [name + end for name in hidden for end in ("", "_se")], errors="ignore"
        )
        for result in answer.results
    }
    totals = {method: overall_frame(scenario, result, step) for method, result in results.items()}
    leading = next(iter(totals.values()))
    leading.insert(leading.columns.get_loc("server_hours") + 1, "unrostered_hours", unrostered)
    lines = [*_total_lines(scenario, totals), *filter(None, [answer.caveat])]
    if format != "table":
        print_frame(_steps(scenario, answer, step), format)
        say("\n".join(lines))
        if answer.check is not None:
            asked, check = answer.asked.attrs["method"], answer.check.attrs["method"]
            say(f"The validated_ columns are by {check}, and the others by {asked}.")
    elif len(answer.asked.dims) > 1:
        show("\n".join([*_compared(totals), "", *lines]))
        say("For each step, add --format csv.")
    else:
        steps = {
            method: result_frame(scenario, result, step).drop(columns="service_time")
            for method, result in results.items()
        }
        show("\n".join([*_compared(steps), "", *lines]))


def _steps(scenario: Scenario, answer: Answer, step: Duration | None) -> pd.DataFrame:
    check = xr.Dataset() if answer.check is None else answer.check
    columns = {f"validated_{name}": values.values.ravel() for name, values in check.items()}
    return result_frame(scenario, answer.asked, step).assign(**columns)


def _compared(frames: dict[str, pd.DataFrame]) -> list[str]:
    (method, frame), *others = frames.items()
    if not others:
        return table_lines(frame)
    names = [name for name in frame if name.removeprefix("overall_") in MEASURES]
    first = frame.columns.get_loc(names[0]) if names else frame.shape[1]
    blocks = [("", frame.iloc[:, :first]), (f"By {method}", frame.iloc[:, first:])]
    names = [name for name in names if name.removeprefix("overall_") in _COMPARED] or names[:2]
    for method, other in others:
        beside = other.filter([name + end for name in names for end in ("", "_se")])
        blocks.append((f"By {method}", beside if names else other.iloc[:, first - 1 :]))
    return side_by_side([(title, part, None) for title, part in blocks if not part.empty])


def _total_lines(scenario: Scenario, totals: dict[str, pd.DataFrame]) -> list[str]:
    (method, figures), *others = ((method, _pooled(frame)) for method, frame in totals.items())
    names = [name for name in figures if not name.endswith("_se")]
    labels = aligned((name.removeprefix("overall_").replace("_", " ") for name in names), str.ljust)
    values = aligned((figure(name, figures[name]) for name in names), str.rjust)
    tails = (
        f" {error_text(name, figures.get(f'{name}_se', np.nan))}".rstrip()
        + f" {threshold(scenario)}" * (name == "overall_service_level")
        for name in names
    )
    lines = [f"Overall, by {method}"]
    for name, label, value, tail in zip(
        names, labels, values, aligned(tails, str.ljust), strict=True
    ):
        beside = (
            f"  {other}: {figure(name, theirs[name])}"
            for other, theirs in others
            if name.startswith(("overall_", "peak_"))
        )
        lines.append(f"  {label}  {value}{tail}{''.join(beside)}".rstrip())
    return lines


def _pooled(totals: pd.DataFrame) -> dict[str, float]:
    """The rows of `overall_frame` as one."""
    totals = totals.loc[:, "arrivals":]
    arriving = totals[totals["arrivals"] > 0]
    figures = {}
    for name in totals:
        if not name.startswith("overall_"):
            figures[name] = (np.max if name.startswith("peak_") else np.sum)(totals[name].values)
        elif len(arriving):
            figures[name] = np.average(arriving[name], weights=arriving["arrivals"])
        else:
            figures[name] = np.nan
    return {name: float(value) for name, value in figures.items()}
