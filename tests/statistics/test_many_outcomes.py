"""P-values that allow for many outcomes."""

import numpy as np
import pytest
from panels import staggered_panel
from scipy import stats

from postmatch.inference.estimates import holm
from postmatch.inference.many_outcomes import adjusted

from .checks import rows, run

NAMES = ["a", "b", "c", "d"]


def study(n_units, correlation=0.8, **keywords):
    """Two periods and no covariates, so that each outcome's test is Welch's."""
    frame, rng = (
        staggered_panel(n_units, years=[2001, 2002], cohorts=[2002], never_share=0.5),
        np.random.default_rng(1),
    )
    shared = correlation**0.5 * rng.normal(size=(n_units, 1))
    changes = shared + (1 - correlation) ** 0.5 * rng.normal(size=(n_units, 4))
    treated = frame.first_treated.to_numpy()[::2] > 0
    changes -= np.where(treated[:, None], changes[treated].mean(axis=0), changes[~treated].mean(axis=0))
    changes += np.outer(treated, [2.4, 2.1, 1.8, 0.5]) * 2 / n_units**0.5
    frame[NAMES] = changes.repeat(2, axis=0) * (frame.year == 2002).to_numpy()[:, None]
    found = rows(run(frame, outcomes=NAMES, **keywords).effects, level="overall")
    return found, changes, treated


@pytest.mark.parametrize(("n_units", "n_draws"), [(400, 20_000), (9_000, 3_000)])
def test_the_stepdown_is_that_of_permutations(n_units, n_draws):
    found, changes, treated = study(n_units)
    rng, scaled = (
        np.random.default_rng(0),
        (changes - changes.mean(axis=0)) / changes.std(axis=0) / n_units**0.5,
    )
    signs = 2.0 * treated - 1
    observed = np.abs(signs @ scaled)
    permuted = np.abs([rng.permutation(signs) @ scaled for _ in range(n_draws)])
    expected = np.maximum.accumulate(
        [(permuted[:, at:].max(axis=1) >= observed[at]).mean() for at in range(4)]
    )
    assert list(found.p_stepdown) == pytest.approx(expected, abs=0.02)
    assert (found.p_stepdown[:2] < 0.8 * found.p_holm[:2]).all()


def test_holm_and_the_q_value_go_through_t_where_the_interval_is_normal():
    found, *_ = study(100)
    assert found.df.isna().all()
    # Two arms of 50 with about the same variance have 98 degrees of freedom, or a few less.
    through_t = 2 * stats.t.sf((found.estimate / found.std_error).abs(), 98)
    assert list(found.p_holm) == pytest.approx(holm(through_t), rel=0.01)
    assert list(found.q_value) == pytest.approx(stats.false_discovery_control(through_t), rel=0.01)
    assert found.p_holm.min() > 1.05 * holm(found.p_value.to_numpy()).min()


def test_few_clusters_take_holms_value():
    found, *_ = study(400, cluster="state")
    assert list(found.p_stepdown) == list(found.p_holm) == pytest.approx(holm(found.p_value.to_numpy()))


def test_copies_count_once_and_outcomes_without_sums_or_tests_as_holm_counts_them():
    same = np.ones(8).tobytes()
    found = adjusted(np.array([0.05, 0.05, 0.05, 0.5, np.nan]), [same, same, same, b"", b""], seed=0)
    assert list(found["p_stepdown"]) == pytest.approx([0.1, 0.1, 0.1, 0.5, np.nan], abs=0.007, nan_ok=True)
