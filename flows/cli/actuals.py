"""What a table says happened, beside what `sbc solve` predicts."""

import numpy as np
import xarray as xr

from flows.cli.answer_printing import Side
from flows.cli.printing import figure, threshold
from pipeline.tables.actuals import Actuals
from sbc_engine import Scenario
from sbc_engine.internal import MEASURES

_FAR_SHARE = 0.03
_FAR_RATIO, _FAR_SECONDS = 1.3, 5.0  # A wait must be off by both.
_WHOLE = 0.98  # Of the arrivals. With outcomes for fewer, the totals are of other customers.


def beside_actuals(
    actuals: Actuals, scenario: Scenario, predicted: Side
) -> tuple[Side | None, list[str]]:
    """The actual figures on the prediction's axes, if there are any; and notices."""
    rule = float(scenario.answer_within), scenario.abandons
    own_thresholds = any(c.answer_within is not None for c in (scenario.classes or {}).values())
    tallies, arrivals = actuals.tallies(*rule), predicted.steps["arrivals"]
    names = [n for n in tallies if not (own_thresholds and n == "service_level")]
    names = [name for name in names if name in predicted.steps and tallies[name].among.any()]
    if not names:
        return None, []
    steps = arrivals.sizes["time"] // actuals.arrivals.shape[1]
    titles = {name: name for name in names}
    if actuals.answered_only and "mean_wait" in names:
        titles["mean_wait"] = "speed_of_answer"
    by_interval, pooled = actuals.by_interval(*rule), actuals.overall(*rule, over_split=True)
    each, by_step, pairs, whole = actuals.overall(*rule), {}, {}, []
    for name in names:
        by_step[titles[name]] = arrivals.copy(data=by_interval[name].values.repeat(steps, axis=-1))
        is_known = by_step[titles[name]].notnull()
        ours = predicted.steps[name].weighted(arrivals * is_known).mean()
        pairs[name] = float(ours), float(pooled[name])
        if (arrivals * is_known).sum() >= _WHOLE * arrivals.sum():
            whole.append(name)
            pairs[name] = float(predicted.pooled[f"overall_{name}"]), float(pooled[name])
    overall = {name: f"overall_{title}" for name, title in titles.items()}
    side = Side(
        "actual",
        "Actual",
        xr.Dataset(by_step),
        each[names].rename(overall),
        pooled[whole].rename({name: overall[name] for name in whole}),
        compared=list(titles.values()),
    )
    return side, [*actuals.notices, *_far_apart(pairs, titles, threshold(scenario))]


def _far_apart(
    pairs: dict[str, tuple[float, float]], titles: dict[str, str], within: str
) -> list[str]:
    gaps = []
    for name, (ours, theirs) in pairs.items():
        low, high = np.sort([ours, theirs])
        if MEASURES[name].units == "1":
            is_far = high - low > _FAR_SHARE
        else:
            is_far = high > max(low * _FAR_RATIO, low + _FAR_SECONDS)
        if is_far:
            words = titles[name].replace("_", " ") + f" {within}" * (name == "service_level")
            gaps.append(f"the {words} was {figure(name, theirs)}, not {figure(name, ours)}")
    if not gaps:
        return []
    return [
        f"This prediction is far from what the table records: {'; '.join(gaps)}. `sbc calibrate`, "
        "with the same table, fits the model to that history and gives the flags to add here."
    ]
