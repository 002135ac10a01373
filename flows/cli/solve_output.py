"""What `sbc solve` prints: a table for reading, or CSV or JSON with the totals beside it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from flows.cli.actuals import beside_actuals
from flows.cli.answer_printing import Side, solved_side, table_of, total_lines
from flows.cli.checking import Answer, solve_alike
from flows.cli.printing import print_frame, step_data, step_of, step_rows
from flows.cli.solve_inputs import Inputs
from flows.cli.unrostered import unrostered_steps
from flows.display.terminal import say, show
from pipeline.results.classes import widened
from sbc_engine import Scenario
from sbc_engine.internal import Floats, Labelling


def sides_of(
    inputs: Inputs, answer: Answer, unrostered: Floats, arguments: dict[str, Any]
) -> tuple[list[Side], list[str]]:
    """The sets of figures to show, the most exact first, and notes on them.

    `unrostered` is the most exact method's, and `arguments` are those of `solve`.
    """
    scenario, (best, *others) = inputs.scenario, answer.results
    step, leading = step_of(scenario, best), _data(inputs, scenario, best, unrostered)
    sides = [solved_side(leading, step)]
    sides += [solved_side(_data(inputs, scenario, other), step) for other in others]
    if inputs.roster_cost is not None:
        sides[0] = replace(sides[0], pooled=sides[0].pooled.assign(roster_cost=inputs.roster_cost))
    before = inputs.unchanged
    if inputs.changes and (result := solve_alike(before, best.attrs["method"], arguments)):
        data = _data(inputs, before, result, unrostered_steps(before, result))
        sides.append(solved_side(data, step, unchanged=True))
    notes: list[str] = []
    if inputs.actuals:
        actual, notes = beside_actuals(inputs.actuals, scenario, sides[0])
        sides += filter(None, [actual])
    return sides, notes


def print_answer(
    scenario: Scenario, sides: list[Side], answer: Answer, arguments: dict[str, Any], format: str
) -> None:
    is_patient = not np.isfinite(_patiences(scenario)).any()
    is_recorded = sides[-1].name == "actual" and "abandonment" in sides[-1].steps
    hidden = ["abandonment"] * (is_patient and not is_recorded and arguments["measures"] is None)
    lines = [*total_lines(scenario, sides, hidden), *filter(None, [answer.caveat])]
    if format == "table":
        show("\n".join([*table_of(sides, hidden), "", *lines]))
        if len(widened(sides[0].steps).dims) > 1:
            say("For each step, add --format csv.")
    else:
        print_frame(answer_rows(sides, answer), format)
        say("\n".join(lines))
    if format != "table" and answer.check is not None:
        asked, checker = answer.asked.attrs["method"], answer.check.attrs["method"]
        say(
            f"The validated_ columns are by {checker}, unrostered_hours by {sides[0].name}, and "
            f"the other measures by {asked}."
        )


def answer_rows(sides: list[Side], answer: Answer) -> pd.DataFrame:
    """For a file: the columns of `--method` first, and the check's as `validated_`."""
    steps = {side.name: widened(side.steps) for side in sides}
    columns = steps[answer.asked.attrs["method"]].drop_vars("unrostered_hours", errors="ignore")
    if answer.check is not None:
        check = steps[answer.check.attrs["method"]]
        columns = columns.assign({f"validated_{n}": check[n] for n in widened(answer.check)})
    actual = {f"actual_{name}": values for name, values in steps.get("actual", {}).items()}
    return step_rows(
        columns.assign({"unrostered_hours": sides[0].steps["unrostered_hours"]} | actual)
    )


def _data(
    inputs: Inputs, scenario: Scenario, result: xr.Dataset, unrostered: Floats | None = None
) -> xr.Dataset:
    data = step_data(scenario, result)
    if unrostered is not None:
        sizes = Labelling(scenario).sizes
        data["unrostered_hours"] = [*sizes, "time"], unrostered.reshape(*sizes.values(), -1)
    return inputs.by_day(data)


def _patiences(scenario: Scenario) -> Floats:
    batch = Labelling(scenario).batch()
    return batch.class_patience if scenario.classes else batch.patience
