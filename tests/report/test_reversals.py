"""What the report says of a treatment that ends."""

import html
import re

import numpy as np
import pytest
from panels import switching_panel

from postmatch import analyze
from postmatch.report.disclosure import publishable

KEYS = {"unit": "unit", "time": "year", "treatment": "treated", "outcomes": "y", "window": {"post": 2}}


@pytest.fixture(scope="module")
def frame():
    return switching_panel(70, n_years=5, switch=0.3)


def report_text(result, folder):
    page = result.report(folder / "report.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def test_episodes_and_units_are_told_apart(frame, tmp_path):
    on = frame["treated"].to_numpy().reshape(-1, 5)
    switches, n_left = np.diff(on) == 1, (~on.all(axis=1)).sum()
    n_episodes, n_units = switches.sum(), switches.any(axis=1).sum()
    text = report_text(analyze(frame, **KEYS, reversals="episodes", history=1), tmp_path)
    assert n_units < n_episodes
    for words in (
        "The estimated effect of a switch into treatment on y",
        f"{n_episodes} episodes, in which {n_units} units went from untreated to treated",
        "in a panel of 70 units",
        f"We find {n_episodes} episodes",
        f"Left to compare {n_left} {n_episodes} Used as treated {n_units} {n_episodes}",
        "Episodes Their controls −1 0.0% 0.0% 0 100.0% 0.0%",
        f"The {n_left} units that the study can use",
        "Imai, K., Kim, I. S. and Wang, E. H. (2023)",
    ):
        assert words in text
    assert not re.search("never[ -]treated|not-yet-treated|first treated in", text, re.IGNORECASE)


def test_a_first_start_is_not_called_being_treated(frame, tmp_path):
    text = report_text(analyze(frame, **KEYS, reversals="first_start"), tmp_path)
    for words in (
        "The estimated effect of having begun treatment on y",
        "whether or not their treatment lasted",
        "effects of having begun, not of being treated",
        "When each unit is under treatment",
    ):
        assert words in text
    assert "episode" not in text


def test_many_episodes_of_few_units_are_a_small_group():
    frame = switching_panel(70, n_years=8, switch=0.5)
    frame["kind"] = np.where(frame["unit"] <= 3, "few", "most")
    frame["kind"] = frame["kind"].where(
        frame.groupby("unit")["treated"].transform(lambda on: (on.diff() == 1).any())
    )
    frame.loc[frame["unit"] == 70, ["treated", "kind"]] = 0, None
    result = analyze(
        frame, **KEYS, reversals="episodes", history=1, subgroups=["kind"], min_units=4, alternatives=False
    )
    assert result.subgroups.query("group == 'few' and level == 'overall'")["n_treated"].item() >= 4
    shown = publishable(result.results)[0].tables
    assert set(shown["subgroups"]["group"].dropna()) == {"most"}
    assert set(shown["leave_one_out"]["kind"]) == {"cohort"}
