"""A chart as plain data. A page draws it, and a result's `plot` makes a plotly figure of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from testbed.report import palette

Trace = dict[str, Any]
_AXIS = {
    "gridcolor": "#eceff3",
    "linecolor": palette.PALE,
    "zerolinecolor": palette.PALE,
    "automargin": True,
    "ticklabelstandoff": 4,
    "title": {"standoff": 8, "font": {"size": 12}},
}
TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#52606d"},
        "colorway": palette.SERIES,
        "margin": {"l": 60, "r": 16, "t": 46, "b": 32},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"namelength": -1},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


@dataclass(frozen=True, eq=False)
class Chart:
    """Plotly's own dicts, with the axis titles `x` and `y`.

    Every string is shown as text, and a newline breaks its line. Only templates, such as `hovertemplate`, are markup.
    """

    traces: Sequence[Mapping[str, Any]]
    layout: Mapping[str, Any] = field(default_factory=dict)
    title: str = ""
    x: str = ""
    y: str = ""
    height: int = 320

    def plotly(self) -> dict[str, Any]:
        """The traces and the whole layout, without the title."""
        layout = {"height": self.height, **self.layout}
        for axis, text in (("xaxis", self.x), ("yaxis", self.y)):
            if text:
                layout[axis] = {"title": {"text": text}, **layout.get(axis, {})}
        return {"traces": self.traces, "layout": layout}


def levels(name: str, colour: str, span: Any, *heights: float) -> Trace:
    """Dashed horizontal lines from the first x of `span` to the second."""
    return {
        "name": name,
        "x": np.tile(np.asarray(span)[[0, 1, 1]], len(heights)),
        "y": [y for height in heights for y in (height, height, None)],
        "mode": "lines",
        "hoverinfo": "skip",
        "line": {"color": colour, "width": 1, "dash": "dash"},
    }
