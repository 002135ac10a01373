"""Figures 1-6 of Stolletz (2008), drawn from our own results."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator, PercentFormatter

from pipeline.errors import StudyError
from pipeline.results.plots.style import BLUE, GREEN, ORANGE, VERMILION
from sbc_engine import Scenario
from sbc_engine.internal import MEASURES
from sbc_engine.paper import (
    CONFIGURATIONS,
    at_period_ends,
    configuration,
    constant_load,
    example,
)

_APPROXIMATIONS = {
    "sbc": ("SBC, MAR", BLUE),
    "sbc_a1": ("SBC, A1", ORANGE),
    "sbc_a2": ("SBC, A2", GREEN),
    "sipp": ("SIPP", VERMILION),
    "lagged_sipp": ("lagged SIPP", VERMILION),
}


@dataclass(frozen=True)
class _Curve:
    label: str
    colour: str
    scenario: Scenario
    method: str
    period: int = 240
    dashes: str = "-"


def write_figures(folder: Path, against: str = "exact") -> None:
    """Write figure-1.png to figure-6.png, making the folder if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for number, figure in enumerate(draw_figures(against), start=1):
            figure.savefig(folder / f"figure-{number}.png", dpi=150)
    except OSError as error:
        raise StudyError(
            f"{error.filename or folder}: the figures can't be written there ({error.strerror}). "
            "Name a folder that you may write to."
        ) from None


def draw_figures(against: str = "exact") -> list[Figure]:
    """The six figures in order, with "exact" or "simulation" as the truth."""
    periods = [
        _Curve(f"SBC, l = {period} s", colour, constant_load(0.975, period), "sbc", period)
        for period, colour in ((48, ORANGE), (240, BLUE), (1200, GREEN))
    ]
    periods.append(_Curve(against, "black", constant_load(0.975, 48), against, 48))
    phases = _approximations(example(5), "sbc", "sbc_a1", "sbc_a2", "lagged_sipp")
    phases.append(_Curve(against, "black", example(5), against))
    figures = [
        _draw("Figure 1. Period lengths, 32 servers at ρ = 0.975", "utilization", periods),
        _draw("Figure 2. Period lengths, 32 servers at ρ = 0.975", "in_system", periods),
        _draw("Figure 3. Example 5: ρ = 0.9, 0.99, 0.9, 0.9", "in_system", phases),
    ]
    for number, name in enumerate(CONFIGURATIONS, start=4):
        stationary = [] if name == "III" else ["sipp"]  # It has no answer under overload.
        curves = _approximations(configuration(name), "sbc", "sbc_a2", *stationary)
        curves += [
            _Curve(f"{against}, {rule}", "black", configuration(name, rule), against, dashes=dashes)
            for rule, dashes in (("preemptive", "-"), ("exhaustive", "--"))
        ]
        figures.append(_draw(f"Figure {number}. Configuration {name}", "in_system", curves))
    return figures


def _approximations(scenario: Scenario, *methods: str) -> list[_Curve]:
    return [_Curve(*_APPROXIMATIONS[method], scenario, method) for method in methods]


def _draw(title: str, measure: str, curves: list[_Curve]) -> Figure:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.add_subplot()
    by_clock = curves[0].scenario.start > 0
    for curve in curves:
        values = at_period_ends(curve.scenario, curve.method, curve.period)[measure].values
        times = curve.scenario.start + curve.period * np.arange(len(values) + 1)
        # An approximation holds for its whole period; the truth moves on from an empty system.
        held = curve.method in _APPROXIMATIONS
        style: dict[str, Any] = {"drawstyle": "steps-pre"} if held else {"linewidth": 1.8}
        axes.plot(
            times,
            np.append(values[0] if held else 0.0, values),
            label=curve.label,
            color=curve.colour,
            linestyle=curve.dashes,
            zorder=2 + (curve.method == "sbc"),
            **style,
        )
    axes.set(title=title, ylabel=MEASURES[measure].long_name, xmargin=0)
    axes.set_xlabel("time of day" if by_clock else "seconds")
    axes.xaxis.set_major_locator(MultipleLocator(3600 if by_clock else 1200))
    if by_clock:
        axes.xaxis.set_major_formatter(lambda seconds, _: f"{seconds // 3600:.0f}:00")
    if measure == "utilization":
        axes.set_ylim(0.8, 1)
        axes.yaxis.set_major_locator(MultipleLocator(0.05))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    else:
        axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=len(curves), frameon=False, fontsize="small")
    return figure
