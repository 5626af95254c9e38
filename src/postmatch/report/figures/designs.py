"""Estimates from other designs and samples, each set against the reported one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patches import Patch

from postmatch.findings.imbalance import IMBALANCE
from postmatch.report.figures import canvas as house
from postmatch.report.figures.canvas import Canvas, Scale, drawing
from postmatch.report.figures.intervals import Series, extent, in_rows

_BALANCE_WIDTH = 62


@drawing
def against_reported(
    labels: Sequence[str], series: Sequence[Series], reported: Series, imbalance: Sequence[float | None] = ()
) -> Canvas:
    """Beside each row is its `imbalance`, if any row has one."""
    worst = np.array(imbalance, dtype=float)
    has_balance = not np.isnan(worst).all()
    row_height, right = 15 if len(labels) > 10 else 18, _BALANCE_WIDTH + 30 if has_balance else 20
    canvas, axes = house.row_chart(labels, "Overall effect", row_height, house.LEGEND_HEIGHT, right)
    Scale(extent([*series, reported])[0], n_ticks=5).on_x(axes)
    axes.axvline(0, color=house.INK, linewidth=0.7)
    axes.axvline(reported.estimate[0], color=house.BLUE, linewidth=0.8, linestyle=(0, (3, 3)))
    entries = in_rows(axes, series, 4.5)
    if np.isfinite(reported.interval).all():
        shade: dict[str, Any] = {"color": house.PALE_BLUE, "alpha": 0.45, "linewidth": 0}
        axes.axvspan(*reported.interval[:, 0], zorder=0, **shade)
        entries["Reported interval"] = Patch(**shade)
    canvas.legend(entries)
    if has_balance:
        beside = canvas.axes(canvas.width - _BALANCE_WIDTH - 12, house.LEGEND_HEIGHT, house.AXIS_HEIGHT, 12)
        scale = Scale([0, 1.5 * IMBALANCE, *worst], n_ticks=2, margin=0.03)
        scale.on_x(beside, grid=False)
        shown = np.minimum(np.nan_to_num(worst), scale.limits[1])
        colors = [house.ORANGE if size > IMBALANCE else house.GREY for size in shown]
        beside.hlines(range(len(labels)), 0, shown, color=colors, linewidth=6)
        beside.axvline(IMBALANCE, color=house.GREY, linewidth=0.8, linestyle=(0, (3, 3)))
        beside.set(ylim=axes.get_ylim(), yticks=[], xlabel="Imbalance")
    return canvas
