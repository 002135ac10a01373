"""What meets the target, which option is cheapest, and how sure each of those is."""

import numpy as np
import xarray as xr

from pipeline.explorer.figures import DECIDED
from pipeline.report.findings import Findings
from pipeline.report.ranking import Ranking
from pipeline.results.limits import within
from pipeline.results.margins import is_close
from pipeline.results.targets import meets
from pipeline.results.unrostered import is_notable, work_at_start
from sbc_engine.internal import VALIDATORS, Labelling


def verdicts(figures: xr.Dataset, found: Findings) -> dict[str, xr.DataArray]:
    """For each scenario `checked`, `met` and `close`; for each case, its best option and doubts.

    `best` counts through the options in C order. The rivals of an option are itself and those
    that cost no more, or all options where none meets the target.
    """
    checked = _by_any(figures, found, VALIDATORS)
    handed = work_at_start(Labelling(found.scenario).batch())
    much_unrostered = is_notable(figures["unrostered_hours"], figures["server_hours"], handed)
    always = {"checked": checked, "much_unrostered": much_unrostered}
    if not found.target:
        return always
    close = checked & is_close(figures, found.target, _by_any(figures, found, ("near_exact",)))
    by_scenario = {"met": meets(figures, found.target), "close": close} | {
        f"within:overall_{name}": within(name, figures[f"overall_{name}"], limit)
        for name, limit in found.target.items()
    }

    ranking = Ranking(figures, found.over, found.target)
    options, hours = ranking.options, figures["server_hours"]
    is_rival = (options.table(hours) <= ranking.of_best(hours)[:, None]) | ~ranking.met[:, None]
    by_case = {
        "best": ranking.best,
        "is_leanest": ranking.of_best(hours) == options.table(hours).min(axis=1),
        "unchecked_rivals": (is_rival & ~options.table(checked)).sum(axis=1),
        "close_rivals": (is_rival & options.table(close)).sum(axis=1),
    }
    shape = tuple(options.cases.values())
    return (
        always
        | by_scenario
        | {
            name: xr.DataArray(np.reshape(values, shape), dims=list(options.cases))
            for name, values in by_case.items()
        }
    )


def _by_any(figures: xr.Dataset, found: Findings, methods: tuple[str, ...]) -> xr.DataArray:
    evidence = found.evidence
    return xr.where(figures[DECIDED], evidence.method in methods, evidence.stand_in in methods)
