"""Plots as self-contained pictures for the page."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.report.parts import Chart
from pipeline.results.plots.style import INK

EXCERPT = 336  # The steps that are plotted of a long horizon: a week of half hours

_WIDE, _NARROW = 9.0, 4.1  # Inches
_STYLE: Any = {
    "svg.fonttype": "none",  # The browser sets the text, so any script shows.
    "svg.hashsalt": "sbc",
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}


def chart(
    caption: str, draw: Callable[[Sequence[Axes]], object], height: float = 3.9, rows: int = 1
) -> Chart:
    """A plot that is scaled down to a phone's width can't be read, so each is drawn twice."""
    pictures = []
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        for width in (_WIDE, _NARROW):
            figure = Figure((width, height), layout="constrained")
            draw(list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0]))
            svg = io.BytesIO()
            bare = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            figure.savefig(svg, format="svg", dpi=150, metadata=bare)
            pictures.append(
                f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
            )
    return Chart(caption, *pictures)
