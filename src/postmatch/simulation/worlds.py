"""Ways to draw a panel with a known effect."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np
from scipy import special

from postmatch.data.time.periods import NEVER
from postmatch.panel.model import Column, Panel

OUTCOME = "y"
_EFFECT_BY_LOG_WEIGHT = 0.2


class World(Protocol):
    @property
    def covariates(self) -> list[str]: ...

    def draw(self, rng: np.random.Generator) -> Panel: ...

    @property
    def overall_effect(self) -> float: ...

    def event_effect(self, event_time: int) -> float: ...


def make_panel(
    start: np.ndarray, outcome: np.ndarray, columns: dict[str, np.ndarray], cluster: np.ndarray | None = None
) -> Panel:
    return Panel(
        units=np.arange(len(start)),
        periods=tuple(range(1, outcome.shape[1] + 1)),
        start=start,
        outcomes={OUTCOME: outcome},
        columns={name: Column(values) for name, values in columns.items()},
        cluster=cluster,
    )


@dataclass(frozen=True)
class PaperWorld:
    """The designs of Liu and Vazquez-Bare: 4 periods, and one covariate that tilts the trends.

    Y(0) = a + (t−1) + βX(t−1) + u, and Y(1) = 5 + a + (t−1) + 5X(t−1) + v.
    """

    staggered: bool
    beta: float
    n_units: int = 1000

    @property
    def covariates(self) -> list[str]:
        return ["x1"]

    def draw(self, rng: np.random.Generator) -> Panel:
        n, elapsed = self.n_units, np.arange(4)
        if self.staggered:
            x = rng.uniform(-1, 2, n)
            chances = special.softmax(np.outer(x, [0, 1, 2]), axis=1)
            start = np.array([NEVER, 1, 2])[(rng.random((n, 1)) > chances.cumsum(axis=1)[:, :2]).sum(axis=1)]
        else:
            x = rng.uniform(-0.5, 0.5, n)
            start = np.where(rng.random(n) < special.expit(x), 2, NEVER)
        tilt = np.outer(x, elapsed)
        systematic = np.where(elapsed >= start[:, None], 5 + 5 * tilt, self.beta * tilt)
        return make_panel(
            start, rng.normal(size=(n, 1)) + elapsed + systematic + rng.normal(size=(n, 4)), {"x1": x}
        )

    @cached_property
    def _treated_density(self) -> tuple[np.ndarray, np.ndarray]:
        """Quadrature nodes and weights for X among the treated, where there is one cohort."""
        nodes, weights = special.roots_legendre(40)
        weights = weights * special.expit(nodes / 2)
        return nodes / 2, weights / weights.sum()

    def event_effect(self, event_time: float) -> float:
        if event_time < 0 or self.staggered:
            return 5.0 * (event_time >= 0)
        x, density = self._treated_density
        return 5 + (5 - self.beta) * (2 + event_time) * float(density @ x)

    @property
    def overall_effect(self) -> float:
        return self.event_effect(0.5)

    @property
    def std_error_bound(self) -> float:
        """With one cohort, half the units are treated and each contrast's noise has variance 1."""
        x, density = self._treated_density
        effect = (5 - self.beta) * 2.5 * (x - density @ x)
        return float(np.sqrt((density @ effect**2 + 1 + density @ np.exp(x)) / (self.n_units / 2)))


def linear_trend(x: np.ndarray) -> np.ndarray:
    return x.sum(axis=1) / np.sqrt(x.shape[1])


def curved_trend(x: np.ndarray) -> np.ndarray:
    return linear_trend(x) + 0.5 * np.sin(1.5 * x[:, 0])


def quadratic_trend(x: np.ndarray) -> np.ndarray:
    return linear_trend(x) + 0.25 * np.square(x[:, 0])


@dataclass(frozen=True)
class StaggeredWorld:
    """Cohorts whose covariates are shifted from the controls', with trends that follow the covariates.

    Attributes
    ----------
    sizes, starts
        The expected number of units in each cohort, and the position of its first treated period.
    shift
        How many standard deviations the first cohort's covariates lie from the controls', for each
        covariate. Later cohorts lie less far, down to half of it.
    trend
        Covariates to the untreated change over the whole panel, in units of `trend_size`.
    effect_slope, varies
        The effect is 1, plus noise of `effect_spread`, plus this slope on each covariate. If it `varies`,
        it also grows by 0.25 a period and is 0.5 larger for each later cohort.
    cells
        If not 0, a column `cell` of that many values goes with the covariates, trend and treatment.
    discrete
        Covariates are rounded to whole numbers from −1 to 2.
    n_clusters, assigned_by
        Clusters share shocks and effects. Treatment is assigned unit by unit, or cluster by cluster.
    treated_cluster_sizes
        With one cohort assigned by cluster, the sizes of its clusters, if they are to differ.
    divergence
        How far the treated drift from their untreated twins in each period: 0 if trends are parallel.
    alike
        Cohorts have exactly their sizes, and all lie the whole `shift` from the controls.
    treated_spread
        The standard deviation of the treated's covariates. Unless it is 1, a linear logit is wrong.
    weight_sigma, small_are_noisy
        Weights are lognormal with this σ, and the effect grows with their log. The noise of a unit with
        weight w has the variance (1 + 1/w)/2 if `small_are_noisy`, as a population's mean has.
    blanks
        The share of the outcome's values that is missing at random.
    """

    sizes: tuple[int, ...] = (150, 150, 150)
    starts: tuple[int, ...] = (3, 4, 5)
    n_controls: int = 550
    n_periods: int = 7
    shift: tuple[float, ...] = (0.4, 0.4)
    trend: Callable[[np.ndarray], np.ndarray] = curved_trend
    trend_size: float = 2.0
    effect_slope: tuple[float, ...] = (0.5,)
    varies: bool = True
    cells: int = 0
    discrete: bool = False
    n_clusters: int = 0
    assigned_by: Literal["unit", "cluster"] = "unit"
    treated_cluster_sizes: tuple[int, ...] = ()
    divergence: float = 0.0
    alike: bool = False
    treated_spread: float = 1.0
    weight_sigma: float = 0.0
    small_are_noisy: bool = False
    blanks: float = 0.0
    effect_spread: float = 0.5

    @property
    def covariates(self) -> list[str]:
        return [f"x{number}" for number in range(1, len(self.shift) + 1)]

    @cached_property
    def _means(self) -> np.ndarray:
        """The covariates' means in each cohort, and last among the controls."""
        return np.outer([*np.linspace(1, 1 if self.alike else 0.5, len(self.sizes)), 0], self.shift)

    def _groups(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
        sizes = np.array([*self.sizes, self.n_controls])
        n = int(sizes.sum())
        cluster = rng.permutation(n) % self.n_clusters if self.n_clusters else None
        if uneven := self.treated_cluster_sizes:
            of_controls = len(uneven) + np.arange(self.n_controls) % (self.n_clusters - len(uneven))
            cluster = np.append(np.repeat(np.arange(len(uneven)), uneven), of_controls)
        elif cluster is not None and self.assigned_by == "cluster":
            return np.repeat(np.arange(len(sizes)), sizes * self.n_clusters // n)[cluster], cluster
        if len(self.sizes) == 1 or self.alike:
            return np.repeat(np.arange(len(sizes)), sizes), cluster
        return rng.choice(len(sizes), n, p=sizes / n), cluster

    def draw(self, rng: np.random.Generator) -> Panel:
        group, cluster = self._groups(rng)
        n, periods = len(group), np.arange(self.n_periods)
        start = np.array([*self.starts, NEVER])[group]
        spread = np.where(start < NEVER, self.treated_spread, 1.0)[:, None]
        x = self._means[group] + spread * rng.normal(size=(n, len(self.shift)))
        if self.discrete:
            x = np.clip(np.round(x), -1, 2)
        slope = self.trend_size * self.trend(x) + self.divergence * self.n_periods * (start < NEVER)
        own_effect = (
            1
            + x[:, : len(self.effect_slope)] @ np.array(self.effect_slope)
            + rng.normal(0, self.effect_spread, n)
        )
        columns = dict(zip(self.covariates, x.T, strict=True))
        if self.cells:
            cell = rng.binomial(self.cells - 1, np.where(start < NEVER, 0.55, 0.45))
            columns = {name: values + cell for name, values in columns.items()} | {"cell": cell.astype(float)}
            slope = slope + 3 * cell
        noise = autoregressive(rng, n, self.n_periods)
        weight = np.exp(rng.normal(0, self.weight_sigma, n)) if self.weight_sigma else None
        if weight is not None:
            own_effect += _EFFECT_BY_LOG_WEIGHT * np.log(weight)
            noise *= np.sqrt((1 + 1 / weight) / 2)[:, None] if self.small_are_noisy else 1.0
        if cluster is not None:
            noise += 0.5 * autoregressive(rng, self.n_clusters, self.n_periods)[cluster]
            own_effect += rng.normal(0, 0.3, self.n_clusters)[cluster]
        exposure = periods - start[:, None]
        effect = own_effect[:, None] + self.varies * (0.5 * group[:, None] + 0.25 * exposure)
        untreated = rng.normal(size=(n, 1)) + periods + np.outer(slope, periods / self.n_periods) + noise
        outcome = untreated + np.where(exposure >= 0, effect, 0)
        if self.blanks:
            outcome[rng.random(outcome.shape) < self.blanks] = np.nan
        panel = make_panel(start, outcome, columns, cluster)
        return panel if weight is None else replace(panel, weights=Column(weight))

    def _cohort_effects(self, exposure: np.ndarray | float) -> np.ndarray:
        by_covariates = self._means[:-1, : len(self.effect_slope)] @ np.array(self.effect_slope)
        # Weighted by w, the mean of log w is σ².
        by_covariates += _EFFECT_BY_LOG_WEIGHT * self.weight_sigma**2
        return 1 + by_covariates + self.varies * (0.5 * np.arange(len(self.sizes)) + 0.25 * exposure)

    @property
    def overall_effect(self) -> float:
        mean_exposure = (self.n_periods - 1 - np.array(self.starts)) / 2
        return float(np.average(self._cohort_effects(mean_exposure), weights=self.sizes))

    def event_effect(self, event_time: int) -> float:
        if event_time < 0:
            return 0.0
        seen = np.array(self.starts) + event_time < self.n_periods
        return float(np.average(self._cohort_effects(event_time), weights=np.array(self.sizes) * seen))


def autoregressive(rng: np.random.Generator, n: int, n_periods: int, memory: float = 0.5) -> np.ndarray:
    noise = rng.normal(size=(n_periods, n))
    for period in range(1, n_periods):
        noise[period] = memory * noise[period - 1] + np.sqrt(1 - memory**2) * noise[period]
    return noise.T
