"""The picture of treatment histories: units down the page, periods across it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from postmatch.report.figures import canvas as house
from postmatch.report.figures.canvas import Canvas, drawing

_SHADES = 10


@drawing
def histories(runs: np.ndarray, periods: Sequence[str], axis_label: str) -> Canvas:
    """Each of the `runs` has a band's top and bottom, a first and a last period, and the share treated."""
    n_units = int(runs[:, 1].max())
    canvas = Canvas(house.LEGEND_HEIGHT + house.AXIS_HEIGHT + min(max(3 * n_units, 60), 240))
    axes = canvas.axes(house.text_width(f"{n_units:,}") + 12, house.LEGEND_HEIGHT, house.AXIS_HEIGHT)
    house.period_axis(axes, 0, len(periods) - 1, periods)
    axes.grid(False)
    off, on = np.array(to_rgb(house.PALE_GREY)), np.array(to_rgb(house.BLUE))
    shade = np.round(runs[:, 4] * _SHADES)
    # One path for each shade keeps the file small, and leaves no seams between neighbouring bands.
    for level in np.unique(shade[~np.isnan(shade)]):
        top, bottom, first, last = (runs[shade == level, :4] + [0, 0, -0.5, 0.5]).T
        corners = np.array([[first, top], [last, top], [last, bottom], [first, bottom]]).transpose(2, 0, 1)
        color = tuple(off + (on - off) * level / _SHADES)
        axes.add_artist(PathPatch(Path.make_compound_path_from_polys(corners), facecolor=color, linewidth=0))
    axes.set_ylim(n_units, 0)
    axes.set_yticks([0.5, n_units - 0.5], ["1", f"{n_units:,}"])
    axes.set_xlabel(house.fitted(axis_label, 230))
    entries = {"Untreated": Patch(color=house.PALE_GREY), "Treated": Patch(color=house.BLUE)}
    if np.isnan(shade).any():
        entries["Not recorded"] = Patch(facecolor="white", edgecolor=house.GREY, linewidth=0.5)
    canvas.legend(entries)
    return canvas
