"""Effects as shares of what would have been."""

import numpy as np
import pytest
from panels import staggered_panel

from .checks import EFFECT_KEYS, X, assert_same, overall, row, rows, run
from .test_proportional import FIXEST, county_study


def amounts(n_units=200, **keywords):
    frame = staggered_panel(n_units, effect=0, **keywords)
    return frame.assign(y=np.exp(frame.y / 8) * (1 - 0.2 * frame.treated))


def test_it_gives_the_poisson_coefficients_and_about_their_errors():
    found = county_study()[1].relative_effects
    for year, (coefficient, error) in FIXEST.items():
        cell = row(found, level="cell", period=year)
        assert np.log1p(cell.estimate) == pytest.approx(coefficient, abs=1e-7)
        # R makes no allowance for having only 20 treated counties.
        assert error < cell.std_error / (1 + cell.estimate) < 1.08 * error
        assert np.log1p([cell.conf_low, cell.conf_high]).mean() == pytest.approx(coefficient, abs=1e-7)


def test_the_error_is_the_jackknifes_where_the_mean_is_noisy_too():
    frame = amounts(600, cohorts=[2004], years=[2003, 2004], never_share=0.5)
    frame["y"] *= np.exp(frame.x2 / 4 * frame.treated)
    wide = frame.pivot(index="unit", columns="year", values="y")
    change, later = (wide[2004] - wide[2003]).to_numpy(), wide[2004].to_numpy()
    treated = frame.groupby("unit").treated.max().to_numpy() == 1

    def share(kept):
        effect = change[kept & treated].mean() - change[kept & ~treated].mean()
        return effect / (later[kept & treated].mean() - effect)

    found = row(run(frame).relative_effects, level="overall")
    assert found.estimate == pytest.approx(share(np.ones(600, bool)))
    without_each = [share(kept) for kept in ~np.eye(600, dtype=bool)]
    assert found.std_error == pytest.approx(np.std(without_each) * 599**0.5, rel=0.03)


@pytest.mark.parametrize(
    "design",
    [
        {"method": "propensity", "controls": "not_yet"},
        {"incomplete": "keep"},
        {"scaled": "y", "baseline": "last"},
    ],
    ids=str,
)
def test_every_row_of_effects_is_set_against_the_mean_of_its_own_units(design):
    frame = amounts()
    if "incomplete" in design:
        frame = frame[(frame.unit % 4 > 0) | ~frame.year.isin([2001, 2006])]
    result = run(frame, covariates=X, weights="size", cluster="state", **design)
    found, effects = result.relative_effects, result.effects
    assert_same(
        found.assign(estimate=found.estimate * found.counterfactual_mean), effects, EFFECT_KEYS, ["estimate"]
    )
    treated = frame[frame.first_treated > 0]
    if "scaled" in design:
        last = treated[treated.year == treated.first_treated - 1].set_index("unit").y
        treated = treated.assign(y=treated.y / treated.unit.map(last))
    means = found.assign(mean=found.counterfactual_mean + effects.estimate)
    for where, own in [
        ({"level": "event", "event_time": 1}, treated[treated.year == treated.first_treated + 1]),
        (
            {"level": "cell", "cohort": 2003, "period": 2006},
            treated.query("first_treated == 2003 == year - 3"),
        ),
        (
            {"level": "cell", "cohort": 2005, "period": 2004},
            treated.query("first_treated == 2005 == year + 1"),
        ),
    ]:
        if own.year.max() != 2004 or "incomplete" not in design:
            assert row(means, **where)["mean"] == pytest.approx(np.average(own.y, weights=own["size"]))


def test_shares_that_do_not_exist_are_left_out():
    assert run(staggered_panel(60)).relative_effects.empty
    frame = amounts(60)
    closed = row(run(frame.assign(y=frame.y * (1 - frame.treated))).relative_effects, level="overall")
    assert closed.estimate == -1 and np.isnan(closed.conf_low)
    falling = frame.assign(y=frame.y + 9 * (2006 - frame.year) * (frame.first_treated == 0))
    assert "not above zero" in row(run(falling).relative_effects, level="overall").note


def test_the_first_page_quotes_it_unless_the_baseline_is_asked_for():
    from postmatch.report.sections import scales, size
    from postmatch.report.view import StudyView

    def view(**keywords):
        result = run(amounts(), alternatives=False, sensitivity=False, **keywords)
        return result, StudyView(result.results).outcomes[0]

    result, outcome = view(proportional="y", min_units=50)
    share = row(result.relative_effects, level="overall")
    ends = [f"{100 * x:.1f}%".replace("-", "−") for x in (share.estimate, share.conf_low, share.conf_high)]
    assert "The effect is {} of what it would have been without treatment ({} to {})".format(
        *ends
    ) in size.sentence(outcome)
    shown = [line.cells[1] for line in scales.exhibits(outcome)["relative-effects"].rows]
    assert shown[0] == ends[0] and shown[3:] == ["hidden"] * 2
    assert (
        rows(outcome.report.results.tables["relative_effects"], level="cell").counterfactual_mean.isna().all()
    )

    result, outcome = view(percentages={"y": "baseline"})
    assert f"{abs(100 * overall(result).share_of_baseline):.1f}% of that" in size.sentence(outcome)
