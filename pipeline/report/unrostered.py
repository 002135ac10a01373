"""What the report says of the work that the answer has done when nobody is rostered."""

import math
from collections.abc import Iterator

import numpy as np

from pipeline.report.findings import Findings
from pipeline.report.parts import Cell
from pipeline.results.completing import scenario_numbers
from pipeline.results.unrostered import is_notable, unrostered_notice, work_at_start
from pipeline.results.wording import figure_text
from sbc_engine.internal import Labelling


def unrostered_cell(found: Findings) -> Cell:
    """For the scenario at the top of the page, with the total of a split beside it."""
    numbers, hours = found.recommended()[0], found.unrostered
    shown = scenario_numbers(found.study, found.results.sel(found.labels)).values
    own = float(hours[np.argmax(numbers == shown)])
    if math.isnan(own):
        return Cell(_text(own), note="not found for a study this large, or under overload")
    return Cell(_text(own), note=f"{_text(hours.sum())} in all" * (len(hours) > 1))


def unrostered_notices(found: Findings) -> Iterator[str]:
    hours, rostered = (
        float(found.unrostered.sum()),
        found.figures_at(found.staffing)["server_hours"],
    )
    if found.members:
        view, ranking = found.members
        rostered = float(ranking.of_best(view["server_hours"]).sum())
    starts = 1 if found.study.carries else len(found.unrostered)
    if is_notable(hours, rostered, starts * work_at_start(Labelling(found.scenario).batch())):
        yield unrostered_notice(hours, rostered)


def _text(hours: float) -> str:
    return figure_text("server_hours", hours)
