"""Horizontal bars: the parts of the pooled coefficient, and the timing of adoption."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.transforms import blended_transform_factory

from postmatch.report.figures import canvas as house
from postmatch.report.figures.canvas import Canvas, Scale, drawing
from postmatch.report.numbers import typeset


@drawing
def waterfall(labels: Sequence[str], parts: Sequence[float], texts: Sequence[str], axis_label: str) -> Canvas:
    """Each part starts where the last one ended; a final row, with its own label, is their sum."""
    ends, texts = np.cumsum(parts), [*map(typeset, texts)]
    lefts, lengths = [0, *ends[:-1], 0], [*parts, ends[-1]]
    canvas, axes = house.row_chart(labels, axis_label, 19, right=max(map(house.text_width, texts)) + 14)
    Scale([0, *ends]).on_x(axes)
    colors = [house.GREY, *[house.ORANGE] * (len(parts) - 2), house.GREY, house.BLUE]
    axes.barh(range(len(labels)), lengths, left=lefts, height=0.62, color=colors)
    steps = np.arange(len(parts))
    axes.vlines(ends, steps - 0.31, steps + 1.31, color=house.GREY, linewidth=0.5)
    axes.axvline(0, color=house.INK, linewidth=0.7)
    _right_column(canvas, axes, texts)
    return canvas


@drawing
def adoption(
    labels: Sequence[str],
    starts: Sequence[int],
    counts: Sequence[str],
    periods: Sequence[str],
    axis_label: str,
) -> Canvas:
    """A strip for each cohort, dark from the position of its start on."""
    right = max(map(house.text_width, [*counts, "Units"])) + 14
    row_height = 19 if len(labels) <= 10 else 12
    canvas, axes = house.row_chart(labels, axis_label, row_height, house.LEGEND_HEIGHT, right)
    house.period_axis(axes, 0, len(periods) - 1, periods)
    rows, untreated = range(len(labels)), np.array(starts)
    axes.barh(rows, untreated, left=-0.5, height=0.72, color=house.PALE_GREY)
    axes.barh(rows, len(periods) - untreated, left=untreated - 0.5, height=0.72, color=house.BLUE)
    if len(periods) <= 40:
        axes.vlines(np.arange(0.5, len(periods) - 1), -0.5, len(labels) - 0.5, color="white", linewidth=1)
    canvas.legend({"Untreated": Patch(color=house.PALE_GREY), "Treated": Patch(color=house.BLUE)})
    canvas.text(canvas.width - 3, 14, "Units", ha="right", color=house.GREY)
    named = set(axes.get_yticks())
    texts = [count if row in named else "" for row, count in enumerate(counts)]
    _right_column(canvas, axes, texts)
    return canvas


def _right_column(canvas: Canvas, axes: Axes, texts: Sequence[str]) -> None:
    place = blended_transform_factory(canvas.figure.transFigure, axes.transData)
    for row, text in enumerate(texts):
        axes.text(1 - 3 / canvas.width, row, text, transform=place, ha="right", va="center_baseline")
