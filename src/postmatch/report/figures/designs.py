"""Estimates from other designs and samples, each set against the reported one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from postmatch.report.figures import canvas as house
from postmatch.report.figures.canvas import Canvas, Scale, drawing
from postmatch.report.figures.intervals import Series, extent

_BALANCE_WIDTH = 62


def _against(
    labels: Sequence[str], series: Sequence[Series], reported: Series, right: float
) -> tuple[Canvas, Axes]:
    row_height = 15 if len(labels) > 10 else 18
    canvas, axes = house.row_chart(labels, row_height, top=house.LEGEND_HEIGHT, right=right)
    Scale(extent([*series, reported])[0], n_ticks=5).on_x(axes)
    axes.set_xlabel("Overall effect")
    axes.axvline(0, color=house.INK, linewidth=0.7)
    axes.axvline(reported.estimate[0], color=house.BLUE, linewidth=0.8, linestyle=(0, (3, 3)))
    entries: dict[str, Any] = {}
    for one in (one for one in series if one.at.size):
        axes.hlines(one.at, *one.interval, color=one.color)
        entries |= one.points(axes, one.estimate, one.at, markersize=4.5)
    if np.isfinite(reported.interval).all():
        shade: dict[str, Any] = {"color": house.PALE_BLUE, "alpha": 0.45, "linewidth": 0}
        axes.axvspan(*reported.interval[:, 0], zorder=0, **shade)
        entries["Reported interval"] = Patch(**shade)
    canvas.legend(entries)
    return canvas, axes


@drawing
def specification_curve(
    labels: Sequence[str], series: Sequence[Series], imbalance: Sequence[float | None], limit: float
) -> Canvas:
    """The first series is the reported design. Beside each row is its `imbalance`, against the `limit`."""
    worst = np.array(imbalance, dtype=float)
    if np.isnan(worst).all():
        return _against(labels, series, series[0], 20)[0]
    canvas, axes = _against(labels, series, series[0], _BALANCE_WIDTH + 30)
    beside = canvas.axes(canvas.width - _BALANCE_WIDTH - 12, house.LEGEND_HEIGHT, house.AXIS_HEIGHT, 12)
    scale = Scale([0, 1.5 * limit, *worst], n_ticks=2, margin=0.03)
    scale.on_x(beside, grid=False)
    shown = np.minimum(np.nan_to_num(worst), scale.limits[1])
    colors = [house.ORANGE if own > limit else house.GREY for own in shown]
    beside.hlines(range(len(labels)), 0, shown, color=colors, linewidth=6)
    beside.axvline(limit, color=house.GREY, linewidth=0.8, linestyle=(0, (3, 3)))
    beside.set(ylim=axes.get_ylim(), yticks=[], xlabel="Imbalance")
    return canvas


@drawing
def left_out(labels: Sequence[str], series: Sequence[Series], reported: Series) -> Canvas:
    return _against(labels, series, reported, 20)[0]
