"""What is recorded of each draw. Every measure calls the functions that a real study runs."""

import copy
import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from postmatch._helpers.rows import Rows
from postmatch._helpers.threads import limited
from postmatch.diagnostics.effects import effect_rows
from postmatch.diagnostics.efficiency import efficiency_rows
from postmatch.diagnostics.practice import pooled_rows
from postmatch.diagnostics.pretrends import pretrend_rows
from postmatch.diagnostics.relative_effects import relative_rows
from postmatch.diagnostics.sensitivity import restrictions
from postmatch.diagnostics.specifications import naive
from postmatch.diagnostics.subgroups import subgroup_rows
from postmatch.diagnostics.summaries import summary_rows
from postmatch.estimation.context import Context, Outcome
from postmatch.estimation.matched.estimator import switched
from postmatch.findings.alternatives import disagreeing
from postmatch.findings.pre_trends import pre_trends
from postmatch.inference.averages import estimate
from postmatch.inference.differences import Overall
from postmatch.inference.many_outcomes import adjusted, evidence
from postmatch.report.sections.findings import sorted_for
from postmatch.report.sections.verdict import checks
from postmatch.report.view import StudyView
from postmatch.results.assembly import Assembly
from postmatch.results.running import run_in_memory
from postmatch.results.stages import STAGES
from postmatch.results.tables import from_rows
from postmatch.simulation.design import Design
from postmatch.simulation.scale_designs import GrowingWorld, ManyOutcomes
from postmatch.simulation.trend_designs import DriftingWorld
from postmatch.simulation.trend_measures import departing, interval_at_bound
from postmatch.simulation.worlds import OUTCOME, PaperWorld, StaggeredWorld


class Measure(NamedTuple):
    """`covered` is 1 or 0: the truth lay inside, or a test did not reject. NaN where there is none."""

    estimate: float = math.nan
    truth: float = math.nan
    std_error: float = math.nan
    covered: float = math.nan
    length: float = math.nan


def _outcome(context: Context) -> Outcome:
    name = next(iter(context.panel.outcomes))
    return context.outcome(name, context.planner.plan(name))


class Draw:
    def __init__(self, design: Design, rng: np.random.Generator) -> None:
        self.world, self.level = design.world, design.study.estimation.level
        self._unused_rng, self._causes = copy.deepcopy(rng), design.causes
        self.context = Context(design.world.draw(rng), design.study)
        self.outcome = _outcome(self.context)

    @cached_property
    def _effects(self) -> list[dict[str, Any]]:
        return effect_rows(self.outcome)

    def _interval(self, row: dict[str, Any], truth: float | None = None) -> Measure:
        truth = self.world.overall_effect if truth is None else truth
        if "std_error" not in row:
            return Measure(row["estimate"], truth)
        low, high = row["conf_low"], row["conf_high"]
        return Measure(row["estimate"], truth, row["std_error"], low <= truth <= high, high - low)

    def overall(self) -> Measure:
        return self._interval(estimate(self.outcome, self.outcome.design.overall).columns(self.level))

    def share(self) -> Measure:
        assert isinstance(self.world, GrowingWorld)
        row = relative_rows(self.outcome)["relative_effects"][0]
        return self._interval(row, self.world.share) if "estimate" in row else Measure()

    def summary(self) -> Measure:
        (asked,) = self.context.study.estimation.summaries.values()
        weights = asked.coefficients(max(self.outcome.design.event_study))
        truth = sum(weight * self.world.event_effect(time) for time, weight in weights.items())
        return self._interval(summary_rows(self.outcome)["summaries"][0], truth)

    @cached_property
    def _adjusted(self) -> dict[str, np.ndarray]:
        design, seed = self.outcome.design, self.context.study.estimation.seed
        rows = [evidence(Overall.of(Outcome(*one, design)), seed) for one in design.panel.outcomes.items()]
        return adjusted(np.array([row["p_value"] for row in rows]), [row["sums"] for row in rows], seed)

    def family(self, column: str, is_real: bool = False) -> Measure:
        """Whether no outcome without an effect is rejected; or the share of real effects missed."""
        assert isinstance(self.world, ManyOutcomes)
        real, others = np.split(self._adjusted[column] >= 1 - self.level, [self.world.n_real])
        return Measure(covered=float(real.mean() if is_real else others.all()))

    def band(self) -> Measure:
        inside = [
            row["band_low"] <= self.world.event_effect(row["event_time"]) <= row["band_high"]
            for row in self._effects
            if "band_low" in row
        ]
        return Measure(covered=all(inside)) if inside else Measure()

    def pretrend(self) -> Measure:
        joint: dict[str, Any] = next(
            r for r in pretrend_rows(self.outcome)["pretrends"] if r["test"] == "joint"
        )
        return Measure(covered=joint["p_value"] >= 1 - self.level) if "p_value" in joint else Measure()

    def pooled(self) -> Measure:
        rows = pooled_rows(self.outcome)["pooled"]
        return self._interval(next(row for row in rows if row["specification"] == "matched"))

    def naive(self) -> Measure:
        return self._interval(naive(self.outcome, self.outcome.design.overall).columns(self.level))

    def switched(self, corrected: bool) -> Measure:
        target = [switched(effect, corrected) for effect in self.outcome.design.overall]
        return self._interval(estimate(self.outcome, target).columns(self.level))

    def complete(self) -> Measure:
        """The same draw before any value is blanked."""
        assert isinstance(self.world, StaggeredWorld)
        panel = replace(self.world, blanks=0.0).draw(self._unused_rng)
        outcome = _outcome(Context(panel, self.context.study))
        return self._interval(estimate(outcome, outcome.design.overall).columns(self.level))

    @cached_property
    def _subgroups(self) -> list[dict[str, Any]]:
        return subgroup_rows(self.outcome.design, [OUTCOME], with_events=False)[OUTCOME]["subgroups"]

    def difference(self) -> Measure:
        row = next(row for row in self._subgroups if row["level"] == "difference")
        low, high = row["conf_low"], row["conf_high"]
        return Measure(row["estimate"], 0.0, row["std_error"], low <= 0 <= high, high - low)

    def equality(self) -> Measure:
        return Measure(covered=self._subgroups[-1]["p_value"] >= 1 - self.level)

    def agrees(self) -> Measure:
        table = run_in_memory(STAGES["alternatives"], self.context, [OUTCOME])["alternatives"]
        return Measure(covered=disagreeing(table).empty)

    def _assembled(self, stages: Iterable[str]) -> Assembly:
        assembly = Assembly(self.context.panel, self.context.study, [OUTCOME])
        for stage in (STAGES[name] for name in stages if STAGES[name].needs != "panel"):
            assembly.add(run_in_memory(stage, self.context, [OUTCOME]))
        return assembly

    def quiet(self) -> Measure:
        """Whether a whole study of this draw has no warning."""
        findings = self._assembled(name for name in STAGES if STAGES[name].has_findings).table("findings")
        return Measure(covered=(findings["severity"] == "info").all())

    def calm(self) -> Measure:
        """Whether it has no warning about the headline, and no check of its verdict raises a doubt."""
        stages = [name for name in STAGES if STAGES[name].has_findings]
        (outcome,) = StudyView(self._assembled([*stages, "sensitivity"]).results()).outcomes
        is_doubted = any(check.state == "doubt" for check in checks(outcome))
        return Measure(covered=not (is_doubted or sorted_for(outcome).headline))

    def no_future(self) -> Measure:
        return Measure(
            covered=all(found.code != "selects_on_future" for found in self.context.panel.findings)
        )

    def groups(self) -> Measure:
        rows = [row for row in self._subgroups if row["level"] == "overall"]
        return Measure(covered=float(np.mean([self._interval(row).covered for row in rows])))

    def or_warns(self, measure: Measure) -> Measure:
        if measure.covered == 1:
            return Measure(covered=1)
        findings = self._assembled(["estimate", "subgroups"]).table("findings")
        is_named = (findings["code"].isin(self._causes) & (findings["severity"] == "warning")).any()
        return Measure(covered=1 if is_named else measure.covered)

    def relative_one(self) -> Measure:
        restricted = next(restrictions(self.outcome))[1]
        assert restricted is not None
        (low,), (high,) = restricted[1].intervals(np.ones(1))
        return Measure(covered=low <= self.world.overall_effect <= high, length=high - low)

    def score_known(self) -> Measure:
        """The same estimate, with the variance that takes the propensity score as known."""
        context = self.context
        outcome = _outcome(
            Context(
                context.panel, context.study, load_match=lambda r: replace(context.match(r), propensity=None)
            )
        )
        return self._interval(estimate(outcome, outcome.design.overall).columns(self.level))

    def bound(self) -> Measure:
        assert isinstance(self.world, PaperWorld)
        found = efficiency_rows(self.outcome.design, [self.outcome.name])[self.outcome.name]["efficiency"][0]
        return Measure(found.get("std_error_bound", math.nan), self.world.std_error_bound)

    def at_bound(self, restriction: str) -> Measure:
        assert isinstance(self.world, DriftingWorld)
        low, high = interval_at_bound(self.outcome, self.world, restriction)
        return Measure(covered=low <= self.world.overall_effect <= high, length=high - low)

    @cached_property
    def _pretrends(self) -> Rows:
        return pretrend_rows(self.outcome)

    def _trend(self, rows: Rows) -> Measure:
        test = next(row for row in rows["pretrends"] if row["test"] == "trend")
        return Measure(covered=test["p_value"] >= 1 - self.level)

    def trend(self) -> Measure:
        return self._trend(self._pretrends)

    def no_pre_trend(self) -> Measure:
        rows = [row | {"outcome": OUTCOME} for row in self._pretrends["pretrends"]]
        return Measure(covered=not any(pre_trends(from_rows("pretrends", rows, self.context.panel))))

    def misses_warned(self) -> Measure:
        return Measure(covered=1 - self.no_pre_trend().covered) if self.overall().covered == 0 else Measure()

    @cached_property
    def _another(self) -> Outcome:
        rng = np.random.default_rng(copy.deepcopy(self._unused_rng).integers(2**63))
        return _outcome(Context(self.world.draw(rng), self.context.study))

    def missed(self, power: float) -> Measure:
        """Whether another draw's test misses the drift that this one says it would find with `power`."""
        slope = next(row["slope"] for row in self._pretrends["power"] if row["power"] == power)
        drift = slope * np.arange(len(self.context.panel.periods))
        other = self._another
        return self._trend(pretrend_rows(departing(other, np.tile(drift, (len(other.design.cohorts), 1)))))


MEASURES: dict[str, tuple[str, Callable[[Draw], Measure]]] = {
    "overall": ("postmatch's overall effect", Draw.overall),
    "share": ("The overall effect as a share", Draw.share),
    "summary": ("The present value of the effects", Draw.summary),
    "stepdown": ("No false finding by p_stepdown", lambda draw: draw.family("p_stepdown")),
    "holm": ("No false finding by p_holm", lambda draw: draw.family("p_holm")),
    "stepdown_misses": ("Real effects that p_stepdown misses", lambda draw: draw.family("p_stepdown", True)),
    "holm_misses": ("Real effects that p_holm misses", lambda draw: draw.family("p_holm", True)),
    "band": ("Uniform band", Draw.band),
    "pretrend": ("Joint pre-trend test", Draw.pretrend),
    "pooled": ("Pooled regression, naive error", Draw.pooled),
    "naive": ("Cohort regression, naive error", Draw.naive),
    "corrected": ("The same with bias correction", lambda draw: draw.switched(True)),
    "uncorrected": ("The same without bias correction", lambda draw: draw.switched(False)),
    "complete": ("The same on complete data", Draw.complete),
    "quiet": ("No warning", Draw.quiet),
    "calm": ("No warning about the headline, and no doubt", Draw.calm),
    "no_future": ("No selects_on_future warning", Draw.no_future),
    "groups": ("Each subgroup's effect", Draw.groups),
    "covers_or_warns": (
        "It covers, or a warning names the cause",
        lambda draw: draw.or_warns(draw.overall()),
    ),
    "band_covers_or_warns": (
        "The band covers, or a warning names the cause",
        lambda draw: draw.or_warns(draw.band()),
    ),
    "groups_cover_or_warn": (
        "It covers, or a warning names the cause",
        lambda draw: draw.or_warns(draw.groups()),
    ),
    "relative_one": ("Interval for relative magnitudes of 1", Draw.relative_one),
    "agrees": ("No alternative_disagrees warning", Draw.agrees),
    "difference": ("Difference between two subgroups", Draw.difference),
    "equality": ("Test that all subgroups are equal", Draw.equality),
    "score_known": ("Score taken as known", Draw.score_known),
    "relative": ("Interval for relative magnitudes, at its bound", lambda draw: draw.at_bound("relative")),
    "smooth": ("Interval for smoothness, at its bound", lambda draw: draw.at_bound("smooth")),
    "trend": ("Trend test, without a drift", Draw.trend),
    "no_pre_trend": ("No pre_trend warning, without a drift", Draw.no_pre_trend),
    "backdated": ("No warning from the backdated test", Draw.no_pre_trend),
    "misses_warned": ("That test warns, where the interval misses", Draw.misses_warned),
    "power_50": ("Trend test, at the drift stated for 50% power", lambda draw: draw.missed(0.5)),
    "power_80": ("Trend test, at the drift stated for 80% power", lambda draw: draw.missed(0.8)),
    "bound": ("Efficiency bound on the standard error", Draw.bound),
}


def run_draws(design: Design, seed: int, draws: range) -> np.ndarray:
    """Draws by the design's estimators by the fields of `Measure`.

    Each draw has its own stream, so it is the same in any batch and on any core.
    """
    results = np.empty((len(draws), len(design.estimators), len(Measure._fields)))
    with limited(1):
        for row, number in enumerate(draws):
            draw = Draw(design, np.random.default_rng([seed, zlib.crc32(design.name.encode()), number]))
            results[row] = [MEASURES[name][1](draw) for name in design.estimators]
    return results
