"""Charts as Plotly's JSON. Every text goes through `text`, since Plotly reads tags and templates in it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridlane.report.run import Grid

Trace = dict[str, Any]

# Okabe and Ito's colours, which stay apart in the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, RED, INK = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#1c2530",
)
GREY = "#7b8590"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INK)
DASHES = ("solid", "dash", "dot", "dashdot")
RAMP = ("#c9d6df", "#e9b44c", "#e0663a", "#a3256b", "#2c0b57")  # darker at every step, so it needs no hue
HEAT_ROWS = 20
MARKED_POINTS = 24  # longer lines go without markers

_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;"})


@dataclass(frozen=True)
class Figure:
    key: str
    title: str
    caption: str
    data: list[Trace]
    layout: dict[str, Any] = field(default_factory=dict)
    height: int = 300
    wide: bool = False
    starts_row: bool = False

    @property
    def follows_slider(self) -> bool:
        return any("y_by_period" in trace for trace in self.data)


def in_rows(figures: Iterable[Figure]) -> list[Figure]:
    """For a page of two columns: a figure that would have nothing beside it takes the whole row."""
    placed: list[Figure] = []
    alone = False
    for figure in figures:
        if alone and (figure.wide or figure.starts_row):
            placed[-1], alone = replace(placed[-1], wide=True), False
        placed.append(figure)
        alone = not alone and not figure.wide
    return [*placed[:-1], replace(placed[-1], wide=True)] if alone else placed


def text(value: str, longest: int | None = None) -> str:
    if longest and len(value) > longest:
        value = f"{value[: longest // 2]}…{value[-(longest // 2) :]}"
    return value.translate(_ESCAPES)


def cells(values: ArrayLike, digits: int = 5) -> Any:
    """Nested lists for JSON: `digits` significant figures, None for NaN, and no solver noise about zero."""
    array = np.asarray(values, dtype=float)
    known = np.isfinite(array)
    array = np.where(known, array, 0)
    array = np.where(np.abs(array) > 1e-9, array, 0)
    decimals = digits - 1 - np.floor(np.log10(np.where(array == 0, 1, np.abs(array))))
    scale = 10.0 ** np.maximum(decimals, 0)
    rounded = np.array(np.round(array * scale) / scale, dtype=object)
    rounded[~known] = None
    return rounded.tolist()


def line(name: str, values: ArrayLike, colour: str, dash: str = "solid", **more: Any) -> Trace:
    y = cells(values)
    return {
        "type": "scatter",
        "mode": "lines+markers" if len(y) <= MARKED_POINTS else "lines",
        "name": text(name, 40),
        "y": y,
        "line": {"color": colour, "dash": dash, "width": 2},
        "marker": {"size": 5},
    } | more


def limit(name: str, values: ArrayLike, **more: Any) -> Trace:
    style = {"color": RED, "dash": "dot", "width": 1.5, "shape": "hvh"}
    return line(name, values, RED, mode="lines", line=style, **more)


def bars(name: str, values: ArrayLike, colour: str, **more: Any) -> Trace:
    return {"type": "bar", "name": text(name, 40), "y": cells(values), "marker": {"color": colour}} | more


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": text(title)}} | more


def chart(
    key: str,
    title: str,
    caption: str,
    x: tuple[str, Sequence[str]],
    y: tuple[str, str],
    traces: Iterable[Trace],
    **y_axis: Any,
) -> Figure:
    """Traces over labels. `x` is (title, labels) and `y` is (quantity, unit)."""
    labels, hover = [text(label) for label in x[1]], f"%{{y:,.5~r}} {text(y[1])}"
    data = [{"x": labels, "hovertemplate": hover} | trace for trace in traces]
    layout = {
        "xaxis": axis(x[0], type="category"),
        "yaxis": axis(f"{y[0]} ({y[1]})", **y_axis),
        "barmode": "relative",
    }
    return Figure(key, title, caption, data, layout)


def spread(grid: Grid) -> list[Trace]:
    """A line for each of a few elements; for many, their median and range."""
    if len(grid.ids) <= len(COLOURS):
        rows = enumerate(sorted(zip(grid.ids, grid.values, strict=True), key=lambda row: row[0]))
        return [line(name, row, COLOURS[k], DASHES[k % len(DASHES)]) for k, (name, row) in rows]
    values = np.ma.masked_invalid(grid.values)
    low, middle, high = (
        part.filled(np.nan) for part in (values.min(0), np.ma.median(values, 0), values.max(0))
    )
    edge: Trace = {"mode": "lines", "line": {"color": SKY, "width": 1}}
    return [
        line("Lowest", low, SKY, **edge),
        line("Highest", high, SKY, fill="tonexty", fillcolor="rgba(86,180,233,0.2)", **edge),
        line(f"Median of {len(grid.ids):,}", middle, BLUE),
    ]


def heatmap(
    key: str,
    title: str,
    caption: str,
    x: tuple[str, Sequence[str]],
    rows: tuple[str, Grid],
    unit: str,
    span: tuple[float, float] | None = None,
) -> Figure:
    """Element × period; bars where there is one period. `span` gives several figures one scale."""
    noun, grid = rows
    place = list(range(len(grid.ids)))
    names = [text(name) for name in grid.ids]
    ticks = {"tickvals": place, "ticktext": [text(name, 22) for name in grid.ids]}
    layout = {
        "yaxis": axis(noun, autorange="reversed", showgrid=False, zeroline=False, **ticks),
        "hovermode": "closest",
        "showlegend": False,
    }
    trace: Trace
    if len(x[1]) == 1:
        hover = "%{customdata}: %{x:,.5~r}<extra></extra>"
        trace = bars("", place, BLUE, x=cells(grid.values[:, 0]), orientation="h", customdata=names)
        layout["xaxis"] = axis(unit, showgrid=True, **({"range": [0, 1.05 * span[1]]} if span else {}))
    else:
        hover = f"%{{customdata}} at %{{x}}: %{{z:,.5~r}} {text(unit)}<extra></extra>"
        trace = {
            "type": "heatmap",
            "x": [text(label) for label in x[1]],
            "y": place,
            "z": cells(grid.values),
            "customdata": [[name] * len(x[1]) for name in names],
            "colorscale": [[k / (len(RAMP) - 1), colour] for k, colour in enumerate(RAMP)],
            "colorbar": {
                "title": {"text": text(unit), "side": "top", "font": {"size": 12}},
                "orientation": "h",
                "ypad": 4,
                "thickness": 12,
                "outlinewidth": 0,
            },
            "xgap": int(len(x[1]) <= MARKED_POINTS),
            "ygap": 1,
            "hoverongaps": False,
        } | ({"zmin": span[0], "zmax": span[1]} if span else {})
        layout["xaxis"] = axis(x[0], type="category")
    height = max(220, 130 + 17 * len(place))
    return Figure(key, title, caption, [trace | {"hovertemplate": hover}], layout, height)
