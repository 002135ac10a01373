"""What the plots share: colours, units, clock ticks, and text that stays text."""

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from pipeline.results.classes import is_level
from pipeline.results.wording import capital, measure_name, time_unit, units_of
from sbc_engine.internal import Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes back them up.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
INK, GREY, PALE = "#1F2933", "#7B8794", "#E4E7EB"
MOST_VECTOR_POINTS = 1500  # Beyond this an area is drawn in pixels, to keep an SVG small.

_TICK_SECONDS = (1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 14400, 21600, 43200)


def literal(text: str) -> str:
    """matplotlib would read what stands between dollar signs as a formula."""
    return text.replace("$", r"\$")


def shortened(text: str, most: int = 28) -> str:
    return literal(text if len(text) <= most else f"{text[: most - 1]}…")


def inches(ax: Axes) -> float:
    """The width of the axes."""
    return ax.bbox.width / ax.figure.dpi


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY)
    ax.grid(axis="y", color=PALE, linewidth=0.8)
    ax.set_axisbelow(True)


def legend_above(ax: Axes) -> None:
    """Outside the axes, where it hides no data."""
    _, labels = ax.get_legend_handles_labels()
    if labels:
        widths = sorted((0.5 + 0.07 * len(label) for label in labels), reverse=True)
        columns = max(1, int(np.searchsorted(np.cumsum(widths), inches(ax))))
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            borderaxespad=0.1,
            borderpad=0.2,
            columnspacing=1.2,
            handlelength=1.6,
            handletextpad=0.5,
            fontsize="small",
        )


def measure_axis(axis: Axis, variable: str, values: Floats) -> float:
    """Title the axis with the measure and its unit. Returns what to divide values by."""
    title, units, size = capital(measure_name(variable)), units_of(variable), 1.0
    if units == "1":
        axis.set_major_formatter(ticker.FuncFormatter(lambda share, _: f"{share * 100:.4g}%"))
    elif units == "s":
        unit, size = time_unit(np.max(values, where=np.isfinite(values), initial=0))
        title = f"{title} ({unit})"
    elif units and units not in title.lower():
        title = f"{title}\n({units})"
    axis.set_label_text(
        literal(title.replace(" in the ", " in\nthe ").replace(" by class", "\nby class"))
    )
    return size


def from_zero(ax: Axes, variable: str) -> None:
    """Start the vertical axis at nothing, and end a share's at 100% or below."""
    top = max(ax.get_ylim()[1], 0.01)
    if units_of(variable) == "1" and (top > 0.6 or is_level(variable)):
        ax.set_ylim(0, 1.04)
    else:
        ax.set_ylim(0, top * 1.02)


def target_line(ax: Axes, level: float, colour: str = INK) -> None:
    ax.axhline(level, color=colour, linewidth=1, linestyle=(0, (1, 2)), label="Target")


def mark_steps(ax: Axes, x: Floats, marker: str, colour: str, label: str) -> None:
    """Steps that have no place on the scale must not look like steps without customers."""
    if len(x):
        ax.plot(
            x,
            np.full(len(x), 0.96),
            marker,
            color=colour,
            markersize=4,
            label=label,
            transform=ax.get_xaxis_transform(),
            rasterized=len(x) > MOST_VECTOR_POINTS,
        )


def step_edges(times: pd.Index, step: float) -> Floats:
    """Where steps begin and the last ends: hours since midnight, or matplotlib's date numbers."""
    edges = times.append(times[-1:] + pd.Timedelta(seconds=step))
    if edges.dtype.kind == "m":
        return np.asarray(edges.total_seconds()) / 3600
    return dates.date2num((edges.tz_convert(None) if edges.tz else edges).to_numpy())


def clock_axis(ax: Axes, times: pd.Index, edges: Floats) -> None:
    """Clock times along the bottom, for positions from `step_edges`."""
    ax.set_xlim(edges[0], edges[-1])
    most = int(np.clip(inches(ax) / 0.62, 4, 13))
    dated = times.dtype.kind == "M"
    span = (edges[-1] - edges[0]) * (86400 if dated else 3600)
    days = 86400 * int(np.ceil(span / most / 86400))
    tick = next((seconds for seconds in _TICK_SECONDS if span / seconds <= most), days)
    if not dated:
        ax.xaxis.set_major_locator(ticker.MultipleLocator(tick / 3600))
        ax.xaxis.set_major_formatter(lambda hours, _: _clock(hours, tick, span > 86400))
        ax.set_xlabel("Time of day" if tick < 86400 else "Day")
        return
    zone = times.tz or "UTC"
    locator = dates.AutoDateLocator(zone, minticks=max(2, most // 3), maxticks=most)
    locator.intervald[dates.DAILY] = [1, 2, 4, 7, 14]
    formatter = dates.ConciseDateFormatter(locator, zone, show_offset=False)
    formatter.formats[2] = formatter.zero_formats[2] = formatter.zero_formats[3] = "%d %b"
    formatter.formats[5] = "%H:%M:%S"
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(formatter)
    first, last = (f"{t.day} {t:%b %Y}" for t in (times[0], times[-1]))
    period = first if first == last else f"{first} to {last}"
    ax.set_xlabel(f"{period} ({times.tz})" if times.tz else period)


def _clock(hours: float, tick: int, several_days: bool) -> str:
    day, seconds = divmod(round(hours * 3600), 86400)
    if several_days and seconds == 0:
        return f"day {day + 1}"
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
    return f"{text}:{seconds % 60:02}" if tick < 60 else text
