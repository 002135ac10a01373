"""Hours, targets and figures as parts of the report's sentences."""

import math
from collections.abc import Mapping

from pipeline.report.findings import Findings, Labels
from pipeline.report.parts import figure_cell
from pipeline.results.classes import is_level, parts_of
from pipeline.results.margins import Z_95
from pipeline.results.wording import (
    duration_text,
    figure_text,
    gap_text,
    joined,
    measure_name,
    source_name,
    staffing_text,
    units_of,
)
from pipeline.text import counted, printable

ASSUMED = " (assumed: the study sets none)"


def hours_text(hours: float) -> str:
    return f"{hours_figure(hours)} server hour{'s' * (hours != 1)}"


def hours_figure(hours: float) -> str:
    return figure_text("server_hours", hours).removesuffix(".0")


def priced(found: Findings, staffing: Labels) -> str:
    text, hours = staffing_text(staffing), found.figures_at(staffing)["server_hours"]
    throughout = " throughout" if staffing.get("extra_servers") else ""
    return f"{text}{throughout}, at {hours_text(hours)}"


def threshold_text(found: Findings, class_name: str | None = None) -> str:
    seconds = found.threshold(class_name)
    return "their class’s time" if seconds is None else duration_text(seconds)


def target_text(found: Findings) -> str:
    return joined([_limit_text(found, name, limit) for name, limit in found.target.items()])


def figures_text(found: Findings, figures: Mapping[str, float]) -> str:
    """Those that the target is about, each with its noise if its standard error is among them."""
    parts = []
    for name in found.target:
        value = figures[f"overall_{name}"]
        if units_of(name) == "s" and math.isinf(value):
            parts.append("an endless wait")
            continue
        text = _with_noise(found, f"overall_{name}", figures)
        takes_article = is_level(name) or units_of(name) == "s"
        parts.append(f"{'a ' * takes_article}{measure_name(name)} of {text}")
    return joined(parts)


def noise_text(found: Findings, variable: str, errors: Mapping[str, float]) -> str:
    """For a simulated figure. "± 0" would read as sure, where an event was only never seen."""
    error = errors.get(f"{variable}_se", math.nan)
    if error == 0:
        return f"no spread seen in {counted(found.study.validation.replications, 'run')}"
    return f"± {gap_text(variable, Z_95 * error)}" if math.isfinite(error) else ""


def checked_note(check: Findings, variable: str, figures: Mapping[str, float]) -> str:
    """The best method's figure, to stand beside an approximation's."""
    return f"{_with_noise(check, variable, figures)} by {source_name(check.evidence.method)}"


def unchecked_text(found: Findings) -> str:
    return f"by {source_name(found.method)}, unchecked"


def _with_noise(found: Findings, variable: str, figures: Mapping[str, float]) -> str:
    text = figure_cell(variable, figures[variable], found.target).text
    if noise := noise_text(found, variable, figures):
        text += f" {noise}" if noise.startswith("±") else f" ({noise})"
    return text


def _limit_text(found: Findings, name: str, limit: float) -> str:
    measure, each = parts_of(name)
    who = "customers" if each is None else f"“{printable(each)}” customers"
    if is_level(name):
        return f"{limit * 100:.6g}% of {who} served within {threshold_text(found, each)}"
    if units_of(name) == "1":
        fate = "turned away" if measure == "blocking" else "giving up"
        return f"at most {limit * 100:.6g}% {f'of {who} ' * bool(each)}{fate}"
    amount = duration_text(limit) if units_of(name) == "s" else figure_text(name, limit)
    return f"a {measure_name(name)} of at most {amount}"
