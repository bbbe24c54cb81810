"""A plot as plain Plotly JSON, which the page and Python both draw."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np

from srgm_jax.data import calendar
from srgm_jax.reporting.rows import Project
from srgm_jax.reporting.wording import percent

INK, GREY, BLUE, ORANGE = "#1c2733", "#8593a3", "#2563c9", "#d9730d"
# Told apart also with the common kinds of colour blindness.
PALETTE = (BLUE, "#0f9b8e", "#9b59b6", ORANGE, "#c2405a", "#6b7a14", "#4db4e8", GREY)
SCALE = [[0, "#17408b"], [0.25, "#3f7fd6"], [0.6, "#a9cbf2"], [1, "#f4f8fd"]]

_AXIS = {
    "gridcolor": "#e9edf2",
    "linecolor": "#c9d1db",
    "zeroline": False,
    "automargin": True,
    "exponentformat": "power",
    "minexponent": 6,
    "separatethousands": True,
    "title": {"standoff": 8, "font": {"size": 12, "color": "#5b6877"}},
}
TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, Segoe UI, Liberation Sans, sans-serif", "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 8, "r": 16, "t": 8, "b": 8},
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "xaxis": _AXIS | {"showgrid": False, "showline": True, "ticks": "outside"},
        "yaxis": _AXIS,
    }
}
_OPEN = "Where the range is left out, it is unbounded."


def text(words: str) -> str:
    """Words that Plotly takes neither for markup nor for a formula."""
    return escape(words, quote=False).replace("$", "&#36;")


def values(numbers: Any) -> list[Any]:
    """Five figures each, and None for what cannot be drawn."""
    numbers = np.asarray(numbers, float)
    finite = np.isfinite(numbers)
    safe = np.where(finite, numbers, 0)
    scale = 10.0 ** np.maximum(4 - np.floor(np.log10(np.abs(safe) + 1e-18)), 0)
    rounded = np.rint(safe * scale) / scale
    return (rounded if finite.all() else np.where(finite, rounded, None)).tolist()


@dataclass(frozen=True)
class Clock:
    """A project's time axis: dates where it has them."""

    origin: np.datetime64 | None = None
    period: str = ""

    @classmethod
    def of(cls, project: Project) -> "Clock":
        about = project["projects"]
        if about and about["period"][0]:
            return cls(about["origin"][0], about["period"][0])
        return cls()

    def __call__(self, time: Any) -> list[Any]:
        if self.origin is None:
            return np.asarray(time, float).tolist()
        # A period ends at midnight, but belongs to the day before.
        dates = calendar.dates_at(self.origin, self.period, time) - np.timedelta64(60, "s")
        return dated(dates, "m")

    def axis(self) -> dict[str, Any]:
        return DATES if self.period else axis("Time")


DATES = {"type": "date", "hoverformat": "%Y-%m-%d"}


def dated(dates: np.ndarray, unit: Any = "D") -> list[Any]:
    return np.where(np.isnat(dates), None, np.datetime_as_string(dates, unit)).tolist()


def axis(title: str, **style: Any) -> dict[str, Any]:
    return {"title": {"text": text(title)}, **style}


def amounts(title: str) -> dict[str, Any]:
    return axis(title, rangemode="tozero")


def categories(title: str = "", **style: Any) -> dict[str, Any]:
    return axis(title, type="category", **style)


def labels(names: Iterable[str]) -> list[str]:
    return [text(name) for name in names]


@dataclass
class Figure:
    """`title` and `note` are plain text, which the page sets outside the plot."""

    title: str
    note: str
    xaxis: dict[str, Any]
    yaxis: dict[str, Any]
    traces: list[dict[str, Any]] = field(default_factory=list)
    shapes: list[dict[str, Any]] = field(default_factory=list)

    def add(self, kind: str, name: str, x: Sequence[Any], y: Sequence[Any], **style: Any) -> None:
        self.traces.append({"type": kind, "name": text(name), "x": x, "y": y, **style})

    def line(
        self, name: str, x: list[Any], y: Any, colour: str, width: float = 2, **style: Any
    ) -> None:
        line = {"color": colour, "width": width}
        line |= {key: style.pop(key) for key in ("dash", "shape") if key in style}
        self.add("scatter", name, x, values(y), mode="lines", line=line, **style)

    def points(
        self, name: str, x: list[Any], y: Any, colour: str = INK, size: float = 5, **style: Any
    ) -> None:
        marker = {"color": colour, "size": size, **style.pop("marker", {})}
        self.add("scatter", name, x, values(y), mode="markers", marker=marker, **style)

    def band(
        self,
        name: str,
        x: list[Any],
        lower: np.ndarray,
        upper: np.ndarray,
        colour: str,
        **style: Any,
    ) -> None:
        """The part of a range that has both ends."""
        if np.isinf(upper).any():
            self.note = f"{self.note} {_OPEN}".strip() if _OPEN not in self.note else self.note
        closed = np.isfinite(lower) & np.isfinite(upper)
        x = [place for place, kept in zip(x, closed.tolist(), strict=True) if kept]
        style["legendgroup"] = text(name)
        self.line(name, x, lower[closed], colour, 0, **style | {"showlegend": False})
        self.line(
            name, x, upper[closed], colour, 0, fill="tonexty", fillcolor=tint(colour), **style
        )

    def steps(self, name: str, ends: list[Any], heights: np.ndarray, colour: str = GREY) -> None:
        """Bars of any widths, between `ends`, of which there is one more."""
        level = np.append(heights[0], heights)
        self.line(
            name, ends, level, colour, 1, shape="vh", fill="tozeroy", fillcolor=tint(colour, 0.3)
        )

    def forecast(
        self,
        x: list[Any],
        expected: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        level: float | None = None,
    ) -> None:
        self.band(f"{percent(level)} range" if level else "Forecast range", x, lower, upper, ORANGE)
        self.line("Forecast", x, expected, ORANGE, 2.5)

    def star(self, name: str, x: Any, y: float) -> None:
        marker = {"symbol": "star", "line": {"color": "white", "width": 1}}
        self.points(name, [x], [y], ORANGE, 16, marker=marker, showlegend=True, cliponaxis=False)

    def rule(self, name: str, colour: str = GREY, **place: Any) -> None:
        """A labelled line across the plot, at `x` or at `y`."""
        [(along, value)] = place.items()
        across = "y" if along == "x" else "x"
        self.shapes.append(
            {
                "type": "line",
                **{f"{along}0": value, f"{along}1": value, f"{across}0": 0, f"{across}1": 1},
                f"{across}ref": "paper",
                "line": {"color": colour, "width": 1, "dash": "dot"},
                "label": {
                    "text": f" {text(name)} ",
                    "textposition": "end",
                    "textangle": 0,
                    "xanchor": "right",
                    "yanchor": "top",
                    "font": {"size": 11, "color": colour},
                },
            }
        )

    def surface(self, name: str, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> None:
        """Contours of a grid given as points. The colours resolve its lower part."""
        (xs, column), (ys, row) = (np.unique(each, return_inverse=True) for each in (x, y))
        grid = np.full((len(ys), len(xs)), np.nan)
        grid[row, column] = z
        least, most = np.quantile(z[np.isfinite(z)], [0, 0.75]).tolist()
        self.add(
            "contour",
            name,
            values(xs),
            values(ys),
            z=values(grid),
            **({"zmin": least, "zmax": most} if most > least else {}),
            colorscale=SCALE,
            ncontours=14,
            line={"width": 0.5, "color": "white"},
            colorbar={"thickness": 10, "outlinewidth": 0, "title": {"text": name, "side": "right"}},
            hovertemplate="%{x}, %{y}: %{z}",
        )

    def json(self) -> dict[str, Any]:
        layout = {"xaxis": self.xaxis, "yaxis": self.yaxis, "shapes": self.shapes}
        return {"data": self.traces, "layout": layout}


def tint(colour: str, opacity: float = 0.18) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def thinned(size: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced positions of `size`, which end with the last."""
    step = -(-size // most)
    return np.arange((size - 1) % step, size, step)
