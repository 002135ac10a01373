"""The report's first sentence: whether the target is met, and by which staffing."""

import math
from typing import NamedTuple

from pipeline.report.evidence import CHECKED
from pipeline.report.findings import Findings, without
from pipeline.report.phrases import figures_text, hours_figure, hours_text, priced
from pipeline.results.classes import parts_of
from pipeline.results.targets import meets
from pipeline.results.wording import dimension_name, labels_text, source_name

RISK = 0.1  # The share of the draws in which a staffing may miss, and still count as safe


class Headline(NamedTuple):
    """A finding has no capital and no full stop, so that it fits into other sentences."""

    finding: str
    met: bool
    lead: str = ""  # About the one scenario that the page shows, where the finding is about many
    across: tuple[str, ...] = ()  # The dimensions that the finding covers whole


def headline(found: Findings) -> Headline:
    """What suits one day, case or forecast need not suit the others, so their total comes first."""
    whole = _across_split(found) or _across_cases(found) or _across_forecasts(found)
    return whole or Headline(_finding(found), found.met)


def is_unanswered(found: Findings) -> bool:
    """Whether the method has no answer. A class without a figure is only one without arrivals."""
    figures = found.figures_at(found.staffing)
    return any(math.isnan(figures[f"overall_{x}"]) for x in found.target if not parts_of(x)[1])


def _finding(found: Findings) -> str:
    """For the base case alone."""
    figures = found.figures_at(found.staffing)
    hours = hours_text(figures["server_hours"])
    if not found.target:
        return f"the plan takes {hours}. Without the service level there is no target to judge by"
    if found.met and not found.day.arrivals.any():
        return "nobody is expected to arrive, so any plan meets the target"
    if not found.met and is_unanswered(found):
        return f"{source_name(found.method)} has no answer: the plan is overloaded"
    if not found.has_choice:
        verdict = "meets" if found.met else "misses"
        outcome = figures_text(found, figures | found.errors)
        return f"the plan {verdict} the target: its {hours} give {outcome}"
    if not found.met:
        return f"no option meets the target. The closest is {priced(found, found.staffing)}"
    if any(source.get("cost") is not None for source in found.study.plan_sources.values()):
        return f"the target is met with the fewest hours by {priced(found, found.staffing)}"
    if found.staffing == found.as_planned:
        return f"the plan as it stands is the cheapest that meets the target, at {hours}"
    return f"the cheapest way to meet the target is {priced(found, found.staffing)}"


def _across_split(found: Findings) -> Headline | None:
    """For all the days or queues together."""
    if found.members is None:
        return None
    dim, (members, ranking) = str(found.study.split), found.members
    count, met = members.sizes[dim], int(ranking.met.sum())
    share = _share(met, count)
    scope = f"on {share} days" if dim == "day" else f"for {share} values of {dimension_name(dim)}"
    text = f"the {'target can be met' if found.has_choice else 'plan meets the target'} {scope}"
    if met == count:
        total = float(ranking.of_best(members["server_hours"]).sum())
        text += f", with {hours_text(total)} in all"
        if found.has_choice and found.as_planned is not None:
            planned = members["server_hours"].sel(found.as_planned).broadcast_like(members[dim])
            hours = float(planned.sum())
            is_same = math.isclose(hours, total)
            text += ", as planned" if is_same else f" against {hours_figure(hours)} as planned"
    lead = f"For the busiest, {labels_text({dim: found.base[dim]})}, {_finding(found)}."
    return Headline(text, met == count, lead, (dim,))


def _across_cases(found: Findings) -> Headline | None:
    """For all the cases of a user's own batch, of which none speaks for the rest."""
    if not (found.target and (dims := found.own_dims)):
        return None
    others = without(found.base, *dims)
    view, ranking = found.evidence.ranked(others, found.over, found.target, patient=True)
    count, met = len(ranking.met), int(ranking.met.sum())
    text = f"the target {'can be' if found.has_choice else 'is'} met in {_share(met, count)} cases"
    text += found.evidence.caveat(ranking.of_contenders(view[CHECKED]))
    first = labels_text({dim: found.base[dim] for dim in dims})
    return Headline(text, met == count, f"For the first, {first}, {_finding(found)}.", tuple(dims))


def _across_forecasts(found: Findings) -> Headline | None:
    """For all of a user's own forecasts. The target counts as met if the plan seldom misses."""
    if not (found.target and found.has_own_draws) or found.results.sizes["draw"] == 1:
        return None
    drawn = found.evidence.uniform(without(found.labels, "draw"))
    count, met = drawn.sizes["draw"], int(meets(drawn, found.target).sum())
    text = "the plan meets the target"
    if found.has_choice:
        text = f"with {priced(found, found.staffing)}, the target is met"
    text += f" in {_share(met, count)} forecasts{found.evidence.caveat(drawn[CHECKED])}"
    lead = f"For the forecast nearest to their mean, {_finding(found)}."
    return Headline(text, count - met <= RISK * count, lead, ("draw",))


def _share(some: int, count: int) -> str:
    if some == count:
        return f"all {count:,}"
    return f"{some:,} of the {count:,}" if some else f"none of the {count:,}"
