"""The effect for each cohort in each period, as colours."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from postmatch.report.figures import canvas as house
from postmatch.report.figures.canvas import Canvas, Scale, drawing

_COLORS = LinearSegmentedColormap.from_list("effects", [house.ORANGE, "#f1f1ef", house.BLUE], N=11)
_KEY_HEIGHT = 36
_KEY_WIDTH = 220


def reach(estimates: np.ndarray) -> float:
    """Where the colours end. A few wild cells of small cohorts must not bleach the others."""
    sizes = np.abs(estimates[np.isfinite(estimates)])
    return float(np.quantile(sizes, 0.95) or sizes.max() or 1)


@drawing
def heat_map(
    labels: Sequence[str],
    starts: Sequence[int],
    estimates: np.ndarray,
    periods: Sequence[str],
    axis_label: str,
) -> Canvas:
    """`estimates` has a row for each cohort and a column for each period. `starts` are among the columns."""
    canvas, axes = house.row_chart(labels, axis_label, 19 if len(labels) <= 10 else 14, _KEY_HEIGHT)
    house.period_axis(axes, 0, len(periods) - 1, periods)
    end = reach(estimates)
    _squares(axes, np.clip(np.floor((estimates / end + 1) / 2 * _COLORS.N), 0, _COLORS.N - 1), 0.46)
    rows = np.arange(len(labels))
    axes.vlines(np.array(starts) - 0.5, rows - 0.5, rows + 0.5, color=house.INK, linewidth=1.3)

    left = canvas.width - _KEY_WIDTH - 30
    key = canvas.axes(left, 4, canvas.height - 12, right=30)
    _squares(key, np.arange(_COLORS.N, dtype=float)[None], 0.5)
    scale = Scale([-end, end], n_ticks=4, margin=0)
    key.set_xticks([(tick / end + 1) / 2 * _COLORS.N - 0.5 for tick in scale.ticks], scale.labels)
    key.set(xlim=(-0.5, _COLORS.N - 0.5), ylim=(-0.5, 0.5), yticks=[])
    canvas.text(left - 6, 11.5, "Effect", ha="right")
    return canvas


def _squares(axes: Axes, shades: np.ndarray, half_height: float) -> None:
    # One path for each shade keeps the file small.
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [0.5, half_height]
    for shade in np.unique(shades[np.isfinite(shades)]):
        centres = np.argwhere(shades == shade)[:, None, ::-1]
        path = Path.make_compound_path_from_polys(centres + corners)
        axes.add_artist(PathPatch(path, facecolor=_COLORS(int(shade)), linewidth=0))
    mark_negative(axes, np.argwhere(shades < _COLORS.N // 2))


def mark_negative(axes: Axes, places: np.ndarray) -> None:
    """A minus sign in the square at each row and column, as in grey both ends of the colours are dark."""
    x, y = (places[:, None, ::-1] + [[-0.2, 0], [0.2, 0], [np.nan, 0]]).reshape(-1, 2).T
    axes.plot(x, y, color=house.INK, linewidth=0.7, solid_capstyle="butt", scalex=False, scaley=False)
