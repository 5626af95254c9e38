import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from panels import KEYS, staggered_panel

import postmatch
from postmatch.report import latex
from postmatch.report.numbers import Digits, typeset
from postmatch.report.plotting import plot


def test_plot_returns_every_figure_of_the_report(county):
    kinds = [path.stem for path in county.folder.glob("figures/*.svg")]
    assert len(kinds) > 8
    assert all(isinstance(plot(county.results, kind, None), Figure) for kind in [*kinds, "heat-map"])


def test_plot_draws_the_outcome_that_is_asked_for(many):
    figure = plot(many.results, "event-study", "y2")
    drawn = np.concatenate([line.get_ydata() for line in figure.axes[0].lines if line.get_marker() == "o"])
    rows = many.results.tables["effects"].query("outcome == 'y2' and level == 'event' and phase == 'post'")
    assert drawn == pytest.approx(rows["estimate"].to_numpy(float))
    figure.savefig(io.BytesIO(), format="pdf")
    assert isinstance(plot(many.results, "forest", None), Figure)


@pytest.mark.parametrize(
    ("kind", "outcome", "message"),
    [
        ("loveplot", None, "Did you mean 'love-plot'"),
        ("paths", "z", "not among"),
        ("paths", "y8", "could not"),
    ],
)
def test_plot_says_what_it_cannot_draw(many, kind, outcome, message):
    with pytest.raises(postmatch.StudyError, match=message):
        plot(many.results, kind, outcome)


def test_two_noisy_units_do_not_set_the_scale_of_the_event_study():
    frame = staggered_panel(years=range(2001, 2021), cohorts=(2015,))
    two = frame["unit"].isin(frame["unit"][frame["first_treated"] == 0].unique()[:2])
    frame.loc[two, "first_treated"] = 2002
    frame.loc[two & (frame["year"] >= 2008), "y"] += np.random.default_rng(0).normal(0, 500, 26)
    result = postmatch.analyze(frame, **KEYS)
    rows = result.effects.query("level == 'event'")
    solid = rows[rows["n_treated"] > 2]
    axes = result.plot().axes[0]
    low, high = axes.get_ylim()
    assert low < solid["conf_low"].min() < solid["conf_high"].max() < high < low + 30
    beyond = [line.get_xdata() for line in axes.lines if line.get_marker() in "v^"]
    assert sorted(np.concatenate(beyond)) == rows["event_time"][~rows["estimate"].between(low, high)].tolist()
    counts = {text.get_position()[0]: int(text.get_text()) for text in axes.texts}
    assert counts == dict(zip(rows["event_time"], rows["n_treated"], strict=True))


def test_the_heat_map_has_every_cell_in_its_place():
    frame = staggered_panel(years=range(2001, 2021), cohorts=(2005, 2010, 2015), effect=0)
    frame.loc[(frame["first_treated"] == 2010) & (frame["year"] >= 2017), "y"] += 100
    axes = postmatch.analyze(frame, **KEYS).plot("heat-map").axes[0]
    centres = [patch.get_path().vertices.reshape(-1, 5, 2)[:, :4].mean(axis=1) for patch in axes.patches]
    assert sum(map(len, centres)) == 60
    assert centres[-1].round().tolist() == [[column, 1] for column in range(16, 20)]


@pytest.mark.parametrize("baseline", ["mean", "last"])
def test_paths_under_not_yet_run_to_the_end_and_their_gaps_are_the_effects(baseline):
    keywords = {"covariates": ["x1"], "controls": "not_yet", "bias_correction": False, "baseline": baseline}
    result = postmatch.analyze(staggered_panel(), **KEYS, **keywords)
    cells = result.effects.query("level == 'cell'").set_index(["cohort", "period"])["estimate"]
    for cohort, path in result.paths.sort_values("period").groupby("cohort"):
        gap = (path["treated"] - path["matched_controls"]).to_numpy(float)
        before = gap[path["event_time"] < 0]
        assert gap - (before.mean() if baseline == "mean" else before[-1]) == pytest.approx(
            cells[cohort].tolist()
        )


def test_a_tiny_effect_is_shown_in_a_power_of_ten(tmp_path):
    digits = Digits.following([2.1e-6])
    assert typeset(digits.interval(-0.0000025, 0.000012)) == "−2.5×10⁻⁶ to 12.0×10⁻⁶"
    assert latex.escape(digits(-0.0000025)) == r"$-$2.5$\times10^{-6}$"
    result = postmatch.analyze(staggered_panel().eval("y = y / 1e6"), **KEYS)
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "×10⁻⁶</strong>" in page
    assert "Estimate (×10⁻⁶)</th>" in page
    assert "0.00000" not in page
    assert "×10⁻⁶" in result.plot().axes[0].get_yticklabels()[-1].get_text()


def test_the_example_shows_all_its_intervals(county):
    rows = county.results.tables["effects"].query("level == 'event'")
    low, high = plot(county.results, "event-study", None).axes[0].get_ylim()
    assert low < rows["conf_low"].min() < rows["conf_high"].max() < high
