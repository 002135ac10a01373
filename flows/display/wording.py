"""Progress, estimates and summaries in words, for the terminal and for Prefect alike."""

import math
from typing import TYPE_CHECKING

from pipeline.text import counted, rough_time

if TYPE_CHECKING:
    from pipeline.run.stages import Progress
    from pipeline.run.summary import Deviation, Summary


def describe_progress(progress: "Progress") -> str:
    if progress.phase == "staffing":
        return "Working out the staffing"
    if progress.phase == "checking":
        return "Checking what is in the store"
    parts = [f"{progress.scenarios_done:,} of {counted(progress.scenarios, 'scenario')}"]
    if progress.rate:
        parts.append(f"{progress.rate:,.{0 if progress.rate >= 10 else 2}f} a second")
    if progress.seconds_left and progress.scenarios_done < progress.scenarios:
        parts.append(f"{rough_time(progress.seconds_left)} left")
    if progress.blocks_failed:
        parts.append(f"{counted(progress.blocks_failed, 'block')} failed")
    return ", ".join(parts)


def amount(value: float, measure: str) -> str:
    """A deviation in its measure's unit, with shares in percentage points."""
    from sbc_engine.internal import MEASURES

    if math.isnan(value):
        return "no answer"
    units = MEASURES[measure].units
    if units == "1":
        value, units = 100 * value, "points"
    return f"{value:,.{2 if value < 1 else 1}f} {units}"


def describe_mean(deviation: "Deviation") -> str:
    mean = amount(deviation.mean, deviation.measure)
    if deviation.undefined and not math.isnan(deviation.mean):
        return f"{mean}, but no answer in {counted(deviation.undefined, 'scenario')}"
    return mean


def describe_worst(deviation: "Deviation") -> str:
    from pipeline.study import describe_labels

    return describe_labels(deviation.worst_labels) if deviation.worst_labels else ""


def describe_validation(summary: "Summary") -> str:
    if not summary.validated:
        return "none validated"
    share = "all" if summary.validated == summary.scenarios else f"{summary.validated:,}"
    return f"{share} validated by {summary.validator}"


def describe_basis(summary: "Summary") -> str:
    from sbc_engine.internal import format_duration

    text = f"Solved by {', '.join(summary.methods)}"
    if span := " to ".join(map(format_duration, summary.thresholds)):
        text += f"; the service level is the share served within {span}"
    return f"{text}."


def describe_summary(summary: "Summary", seconds: float) -> list[str]:
    """What a run ends with."""
    lines = [
        f"{summary.name}: {counted(summary.scenarios, 'scenario')} in {rough_time(seconds)}, "
        f"{describe_validation(summary)}.",
        describe_basis(summary),
    ]
    if (headline := summary.headline) is not None:
        lines.append(f"Mean distance of {headline.method} from {summary.validator}:")
        for deviation in summary.deviations:
            shown = deviation.measure in ("service_level", "mean_wait", "queue_length")
            if deviation.method == headline.method and (shown or deviation == headline):
                lines.append(f"  {deviation.measure:<18}{describe_mean(deviation)}")
        if labels := describe_worst(headline):
            worst = amount(headline.worst, headline.measure)
            lines.append(f"Worst in {headline.measure}: {worst}, at {labels}")
    lines.append(f"Open it with: import pipeline; pipeline.open_results({summary.store!r})")
    return lines
