"""Intervals that widen with a bound, drifts that a test could miss, and correlations between periods."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from postmatch.report.figures import canvas as house
from postmatch.report.figures import intervals
from postmatch.report.figures.canvas import Canvas, Scale, drawing
from postmatch.report.figures.heat_map import mark_negative
from postmatch.report.figures.intervals import Series

_SHADES = LinearSegmentedColormap.from_list("correlation", [house.ORANGE, "white", house.BLUE])
_MOST_SQUARES_AS_SHAPES = 400
_FAINT = -0.1


@drawing
def widening(panels: Mapping[str, tuple[Sequence[str], np.ndarray]]) -> Canvas:
    """Under each title, the bounds' labels and their intervals as low and high ends, on one scale."""
    scale = Scale(np.append(np.hstack([ends for _, ends in panels.values()]), 0))
    canvas = Canvas(195)
    width = house.WIDTH / len(panels)
    for number, (title, (labels, ends)) in enumerate(panels.items()):
        left = number * width
        canvas.text(left + 2, house.LEGEND_HEIGHT + 10, title, fontweight="bold")
        right = house.WIDTH - left - width + 8
        axes = canvas.axes(left + scale.label_width + 9, house.LEGEND_HEIGHT + 18, house.AXIS_HEIGHT, right)
        scale.on_y(axes)
        step = 2 if max(map(house.text_width, labels)) > 28 else 1
        axes.set_xticks(range(0, len(labels), step), labels[::step])
        axes.set_xlim(-0.5, len(labels) - 0.5)
        axes.set_xlabel("Bound")
        axes.axhline(0, color=house.INK, linewidth=0.7)
        holds_zero = (ends[0] <= 0) & (ends[1] >= 0)
        colors = [house.GREY if holds else house.BLUE for holds in holds_zero]
        axes.vlines(
            range(len(labels)), ends[0], ends[1], colors=colors, linewidth=np.where(holds_zero, 1.6, 4)
        )
    canvas.legend(
        {
            "Excludes zero": Line2D([], [], color=house.BLUE, linewidth=4, solid_capstyle="butt"),
            "Includes zero": Line2D([], [], color=house.GREY, linewidth=1.6),
        }
    )
    return canvas


@drawing
def drifts(series: Series, times: np.ndarray, paths: Mapping[str, np.ndarray]) -> Canvas:
    """An event study, with what each drift alone would make of it. Each is drawn with both signs."""
    ends = np.concatenate(list(paths.values()))
    scale, canvas = Scale([*intervals.extent([series])[0], *ends, *-ends], n_ticks=6), Canvas(200)
    axes = canvas.axes(scale.label_width + 9, house.LEGEND_HEIGHT + 2, house.AXIS_HEIGHT)
    intervals.time_axes(axes, scale, int(times.min()), int(times.max()), "Periods since treatment began")
    axes.vlines(series.at, *series.interval, color=series.color, linewidth=0.9)
    size = 2.2 if intervals.is_dense([series]) else 4
    legend = series.points(axes, series.at, series.estimate, markersize=size)
    for (name, path), style in zip(paths.items(), ("-", "--"), strict=False):
        legend[name] = axes.plot(times, np.array([path, -path]).T, style, color=house.ORANGE, linewidth=1)[0]
    canvas.legend(legend)
    return canvas


@drawing
def correlations(first: int, matrix: np.ndarray) -> Canvas:
    """Rows and columns are the event times from `first` on. NaN is unknown, or no row."""
    canvas, last = Canvas(245), first + len(matrix) - 1
    axes = canvas.axes(110, house.LEGEND_HEIGHT + 2, house.AXIS_HEIGHT, right=115)
    edges = np.arange(first - 0.5, last + 1)
    as_picture = matrix.size > _MOST_SQUARES_AS_SHAPES
    axes.set_facecolor(house.PALE_GREY)
    axes.pcolormesh(edges, edges, matrix, cmap=_SHADES, vmin=-1, vmax=1, rasterized=as_picture)
    mark_negative(axes, first + np.argwhere(matrix < _FAINT))
    house.period_axis(axes, first, last)
    axes.set_yticks(axes.get_xticks(), [label.get_text() for label in axes.get_xticklabels()])
    axes.set_ylim(last + 0.5, first - 0.5)
    axes.set_xlabel("Periods since treatment began")
    steps = {"−1": 0.0, "−0.5": 0.25, "0": 0.5, "0.5": 0.75, "1": 1.0}
    legend = {name: Patch(fc=_SHADES(at), ec=house.GREY, linewidth=0.4) for name, at in steps.items()}
    canvas.legend(legend | ({"None": Patch(color=house.PALE_GREY)} if np.isnan(matrix).any() else {}))
    return canvas
