"""`postmatch.sensitivity` against R's HonestDiD, a linear programme and a general optimiser."""

import json

import numpy as np
import pandas as pd
import pytest
from reference_data import reference_file
from scipy import optimize, stats

from postmatch import StudyError, sensitivity
from postmatch.inference.departures.event_study import _evidence
from postmatch.inference.departures.relative import HybridTest, Relative
from postmatch.inference.departures.smooth import Smooth

# R's relative intervals lie on a grid, and the tolerance is its step.
HONESTDID = [
    ("medicaid", [1, 0], "relative", 0.001, {0.5: (0.0241, 0.0673), 1: (0.0171, 0.0720)}),
    ("medicaid", [1, 0], "relative", 0.001, {1.5: (0.00859, 0.0796), 2: (-0.00107, 0.0883)}),
    ("medicaid", "average", "relative", 0.001, {0: (0.0405, 0.0751), 0.5: (0.0321, 0.0798)}),
    ("medicaid", "average", "relative", 0.001, {1: (0.0194, 0.0901), 2: (-0.00854, 0.1172)}),
    ("medicaid", [1, 0], "smooth", 0.0001, {0: (0.02594, 0.06073), 0.01: (0.01320, 0.07867)}),
    ("medicaid", [1, 0], "smooth", 0.0001, {0.02: (0.00286, 0.09072), 0.03: (-0.00714, 0.10072)}),
    ("vat", None, "relative", 0.021, {0.5: (0.131, 0.253), 1: (0.0707, 0.313)}),
    ("vat", None, "relative", 0.021, {1.5: (0.0303, 0.354), 2: (-0.0303, 0.414)}),
    ("vat", "first", "smooth", 0.001, {0: (0.131, 0.216), 0.1: (0.119, 0.419)}),
    ("vat", "first", "smooth", 0.001, {0.2: (0.0194, 0.519), 0.3: (-0.0806, 0.619)}),
]


@pytest.mark.parametrize(("name", "target", "restriction", "tolerance", "expected"), HONESTDID)
def test_honestdid(name, target, restriction, tolerance, expected):
    study = json.loads(reference_file(f"event-study-{name}.json").read_text())
    found = sensitivity(**study, target=target, restriction=restriction, bounds=list(expected))
    assert np.abs(found[["conf_low", "conf_high"]].to_numpy() - list(expected.values())).max() < tolerance


def random_study(seed):
    rng = np.random.default_rng(seed)
    n_pre, n_post = rng.integers(1, 6, 2)
    root = rng.normal(size=(n_pre + n_post, n_pre + n_post + 2)) * rng.lognormal(0, 0.4, (n_pre + n_post, 1))
    estimates = root @ rng.normal(size=root.shape[1]) + 15 * (np.arange(len(root)) >= n_pre)
    weights = rng.random(n_post) * np.append(True, rng.random(n_post - 1) < 0.7)
    return estimates, root @ root.T, int(n_pre), weights


class Programme:
    """Andrews, Roth and Pakes's test on the levels of the effects τ, with HiGHS for every optimum."""

    def __init__(self, estimates, covariance, n_pre, weights, bound, k, sign):
        changes = np.diff(np.insert(np.eye(len(estimates)), n_pre, 0, axis=0), axis=0)
        after = np.vstack([changes[n_pre:], -changes[n_pre:]])
        self.moments = after - bound * sign * changes[k]
        self.covariance = self.moments @ covariance @ self.moments.T
        self.on_tau, self.weights, self.estimates = after[:, n_pre:], weights, estimates

    def solve(self, values):
        """The least η with values − Aτ ≤ ησ and l'τ = 0, and its dual solution."""
        found = optimize.linprog(
            np.eye(len(self.weights) + 1)[0],
            -np.column_stack([np.sqrt(np.diag(self.covariance)), self.on_tau]),
            -values,
            [[0, *self.weights]],
            [0],
            (None, None),
        )
        return found.fun, -found.ineqlin.marginals

    def test(self, theta, critical):
        """η, and the probability above it given the optimal vertex and that the first stage accepts."""
        values = self.moments @ self.estimates - self.on_tau @ self.weights * theta / sum(self.weights**2)
        eta, vertex = self.solve(values)
        variance = vertex @ self.covariance @ vertex
        along = self.covariance @ vertex / variance
        rest, ends = values - along * eta, []
        for x in (-30.0, critical):
            while (best := self.solve(rest + along * x))[0] > x + 1e-7:
                x = best[1] @ rest / (1 - best[1] @ along)
            ends.append(x / np.sqrt(variance))
        return eta, stats.truncnorm.sf(eta / np.sqrt(variance), *ends)


@pytest.mark.parametrize("seed", range(12))
def test_the_closed_form_is_the_linear_programme(seed):
    study, rng = random_study(seed), np.random.default_rng(seed)
    evidence, n_pre, bound = _evidence(*study), study[2], rng.uniform(0.1, 2.5)
    test = HybridTest(evidence, np.array([bound]), 0.95)
    for m in rng.choice(2 * n_pre, 2, replace=False):
        programme = Programme(*study, bound, m % n_pre, 1 if m < n_pre else -1)
        critical = test.critical[0, m, 0]
        for side, height in zip((0, 1, 0, 1), rng.uniform(0.5, 0.99, 4), strict=True):
            theta = (height * critical - test.offset[0, m, side]) / test.slope[0, m, side]
            eta, above = programme.test(evidence.estimate + theta * evidence.std_error, 30.0)
            assert eta == pytest.approx((test.offset + test.slope * theta)[0, m].max(), abs=1e-7)
            if eta <= critical:
                above = programme.test(evidence.estimate + theta * evidence.std_error, critical)[1]
            accepted = test.accepts(np.full((1, 2 * n_pre, 1), theta))[0, m, 0]
            assert accepted == (eta <= critical and above >= 0.045 / 0.995)


@pytest.mark.parametrize("seed", range(4))
def test_the_first_stage_rejects_one_draw_in_200(seed):
    _, covariance, _, weights = study = random_study(seed)
    programme, c = Programme(*study, 1.3, 0, 1), weights[::-1].cumsum()[::-1]
    noise = np.random.default_rng(seed).multivariate_normal(np.zeros(len(covariance)), covariance, 200_000)
    plus, minus = np.split(programme.moments @ noise.T, 2)
    up, down = np.split(np.sqrt(np.diag(programme.covariance)), 2)
    vertices = [c @ plus / (c @ up), c @ minus / (c @ down), *((plus + minus) / (up + down)[:, None])]
    critical = HybridTest(_evidence(*study), np.array([1.3]), 0.95).critical[0, 0, 0]
    assert (np.max(vertices, axis=0) > critical).mean() == pytest.approx(0.005, abs=0.0005)


@pytest.mark.parametrize("seed", range(20))
def test_the_ends_are_those_of_a_fine_grid(seed):
    evidence, bounds = _evidence(*random_study(seed)), np.array([0.3 + seed / 10])
    test = HybridTest(evidence, bounds, 0.95)
    ends = test.end(-1)[0], test.end(1)[0]
    grid = np.arange(ends[0] - 12, ends[1] + 12, 0.004)
    accepted = grid[test.accepts(np.tile(grid, (1, 2 * len(evidence.before), 1))).any(axis=(0, 1))]
    assert (accepted[0], accepted[-1]) == pytest.approx(ends, abs=0.01)


@pytest.mark.parametrize("seed", range(15))
def test_the_smooth_interval_is_as_short_as_an_optimiser_finds(seed):
    estimates, covariance, n_pre, weights = study = random_study(seed)
    bound, size = (0.1, 0.5, 2)[seed % 3], len(estimates)
    time = np.append(np.arange(-n_pre, 0), np.arange(1, size - n_pre + 1))
    # The departures with one unit change of slope, which span all others together with a straight line.
    kinks = np.array([np.maximum(time - at, 0) - max(-at, 0) for at in range(1 - n_pre, size - n_pre)])

    def half_length(free):
        on = np.concatenate([free, [0], weights])
        on[n_pre - 1] = on @ time
        spread = np.sqrt(on @ covariance @ on)
        shift = bound * np.abs(kinks @ on).sum() / spread
        return spread * np.sqrt(stats.ncx2.ppf(0.95, 1, shift**2))

    shortest = half_length([]) if n_pre == 1 else np.inf
    if n_pre > 1:
        shortest = optimize.minimize(half_length, np.zeros(n_pre - 1), method="Nelder-Mead").fun
    low, high = Smooth(_evidence(*study), 0.95).intervals(np.array([bound]))
    assert 0.97 * shortest < (high - low)[0] / 2 < 1.0001 * shortest


@pytest.mark.parametrize("kind", [Relative, Smooth])
@pytest.mark.parametrize("seed", range(8))
def test_the_breakdown_value_is_where_zero_first_enters(kind, seed):
    estimates, *rest = random_study(seed)
    restricted = kind(_evidence(estimates * (-1) ** seed, *rest), 0.95)
    value = restricted.breakdown()
    low, high = restricted.intervals(value * np.array([1.005, *np.linspace(0, 0.99, 12)]))
    assert ((low <= 0) & (high >= 0)).tolist() == [True, *[value == 0] * 12]


@pytest.mark.parametrize("level", [0.5, 0.9, 0.999])
def test_the_relative_bound_zero_is_the_ordinary_interval(level):
    estimates, covariance, n_pre, _ = random_study(3)
    found = sensitivity(estimates, covariance, n_pre, level=level).iloc[0]
    spread = np.sqrt(covariance[n_pre, n_pre])
    expected = stats.norm.interval(level, estimates[n_pre], spread)
    assert (found.conf_low, found.conf_high) == pytest.approx(expected, abs=0.001 * spread)


@pytest.mark.parametrize("restriction", ["relative", "smooth"])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_intervals_are_in_the_units_of_the_estimates(restriction, scale):
    estimates, covariance, n_pre, weights = random_study(0)
    plain = sensitivity(estimates, covariance, n_pre, weights, restriction)
    scaled = sensitivity(estimates * scale, covariance * scale**2, n_pre, weights, restriction)
    assert np.allclose(scaled.iloc[:, 1:] / scale, plain.iloc[:, 1:])


def test_a_labelled_covariance_is_read_by_its_labels():
    estimates, covariance, n_pre, _ = random_study(0)
    names = [f"t{number}" for number in range(len(estimates))]
    labelled = pd.DataFrame(covariance, names, names).iloc[::-1, ::-1]
    assert sensitivity(pd.Series(estimates, names), labelled, n_pre).equals(
        sensitivity(estimates, covariance, n_pre)
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"covariance": [1, 1, 1]}, "3 by 3"),
        ({"covariance": np.diag([1, 0, 1])}, "number 2 the variance 0"),
        ({"covariance": np.tril(np.eye(3) + 0.5)}, "not symmetric"),
        ({"covariance": 2 - np.eye(3)}, "negative variance"),
        ({"covariance": np.diag([1, np.nan, 1])}, "missing"),
        ({"covariance": np.ones((3, 3))}, "singular"),
        ({"covariance": [[1, 0, 1], [0, 1, 1], [1, 1, 2]], "restriction": "smooth"}, "singular"),
        ({"estimates": ["a", 1, 2]}, "numbers only"),
        ({"n_pre": 0}, "n_pre"),
        ({"n_pre": 3}, "n_pre"),
        ({"target": [-1]}, "none negative"),
        ({"target": [1, 1]}, "here 1"),
        ({"target": "overall"}, "average"),
        ({"restriction": "flci"}, "smooth"),
        ({"bounds": [-1]}, "negative"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_a_mistake_is_named(change, words):
    with pytest.raises(StudyError, match=words):
        sensitivity(**{"estimates": [0.1, 0.2, 3], "covariance": np.eye(3), "n_pre": 2} | change)
