"""Units lost because they lack an outcome in some period, and what would keep them."""

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch.design.episodes import Episodes
from postmatch.estimation.context import Design, Outcome
from postmatch.panel.model import Panel
from postmatch.study import Study

MOST = 0.5
"""Warn when more than this share of the treated, or of the controls, is lost."""
ENOUGH = 0.8
"""The suggested window keeps at least this share of those that the shortest one keeps."""
MORE_ABSENT = 0.03
ERRORS = 3
RULES = {
    "rows_absent": "The share of the treated that lack a row after their start is over "
    f"{100 * MORE_ABSENT:.0f} points and {ERRORS} standard errors from that of the other units. Under "
    "`incomplete: keep`, blanks count too, and so do the periods before."
}
_LENGTHS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 18, 24, 36, 48, 60, 120, 240)


class _Attrition:
    """Counts the units that have an outcome throughout a window around each cohort's start."""

    def __init__(
        self, missing: np.ndarray, start: np.ndarray, study: Study, episodes: Episodes | None
    ) -> None:
        n_periods = missing.shape[1]
        anticipation = study.estimation.anticipation
        self.cohorts = np.unique(start[(start < n_periods) & (start > anticipation)]).tolist()
        self.max_pre = max(self.cohorts, default=0) - anticipation
        if episodes:
            self.cohorts = [own for own in episodes.cohorts(start < n_periods) if own >= episodes.length]
            self.max_pre = episodes.length
        self.max_post = n_periods - min(self.cohorts, default=0)
        # For each cohort, histograms of its units and its pool by the unbroken run of values that they
        # have back from the last pre-period and on from the start. Any window is then a corner sum.
        self.pre = self._lengths(self.max_pre, study.estimation.window.pre)
        self.post = self._lengths(self.max_post, study.estimation.window.post)
        self.kept = np.zeros((2, len(self.pre), len(self.post)))
        self.total = np.zeros(2)
        for cohort in self.cohorts:
            treated = start == cohort
            never = study.matching.controls == "never"
            pool = start > (n_periods - 1 if never else cohort) + anticipation
            if episodes:
                treated, pool = episodes.members(cohort), episodes.pool(cohort)
            for side, members in enumerate((treated, pool)):
                gaps = missing[members]
                before = _reach(gaps[:, : cohort - anticipation][:, ::-1], self.pre)
                after = _reach(gaps[:, cohort:], self.post)
                shape = (len(self.pre) + 1, len(self.post) + 1)
                counts = np.bincount(before * shape[1] + after, minlength=shape[0] * shape[1]).reshape(shape)
                corner = counts[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
                # A pool counts in proportion to the cohort that it serves.
                weight = treated.sum() / max(len(gaps), 1)
                self.kept[side] += weight * corner[1:, 1:]
                self.total[side] += weight * len(gaps)

    @staticmethod
    def _lengths(longest: int, chosen: int | None) -> list[int]:
        longest = min(longest, chosen or longest)
        return [length for length in _LENGTHS if length < longest] + [longest]


def _reach(gaps: np.ndarray, lengths: list[int]) -> np.ndarray:
    """How many of `lengths` each row gets through before its first gap."""
    run = np.where(gaps.any(axis=1), gaps.argmax(axis=1), lengths[-1])
    return np.searchsorted(lengths, run, side="right")


def window_advice(panel: Panel, study: Study, outcome: str) -> list[Finding]:
    """Warn if needing `outcome` in every period loses most units, where a shorter window would not."""
    missing = np.isnan(panel.outcomes[outcome])
    is_plain = study.matching.controls in ("never", "not_yet") and not panel.conditions
    if not missing.any() or study.estimation.incomplete == "keep" or not is_plain:
        return []
    missing[:, missing.all(axis=0)] = False  # A period that nobody has is skipped, and loses nobody.
    start = panel.start
    if panel.experimental is not None:
        missing, start = missing[~panel.experimental], start[~panel.experimental]
    incomplete = np.asarray(missing.any(axis=1))
    never = start >= len(panel.periods)
    if all(incomplete[group].sum() <= MOST * group.sum() for group in (never, ~never)):
        return []

    attrition = _Attrition(missing, start, study, Episodes.of(panel))
    if not attrition.total.all():
        return []
    shares = attrition.kept / attrition.total[:, None, None]
    now, best = shares[:, -1, -1], shares[:, 0, 0]
    good = (shares[0] >= ENOUGH * best[0]) & (shares[1] >= ENOUGH * best[1])
    if now.min() >= 1 - MOST or good[-1, -1]:
        return []
    # The product prefers a window with periods on both sides to a long and lopsided one.
    size = np.where(good, np.outer(attrition.pre, attrition.post), 0)
    pre, post = np.unravel_index(size.argmax(), size.shape)
    treated, controls = shares[:, pre, post]
    # A cohort has several comparisons under not_yet, and each needs only its own post-periods.
    rest = "every period of their comparison. The others are left out."
    if study.matching.controls == "not_yet":
        rest = "every period that their cohort uses. The others are left out of some comparisons, or of all."
    noun = "episodes" if panel.history else "treated units"
    return [
        Finding(
            "warning",
            "window_would_keep_more",
            f"Only {now[0]:.0%} of the {noun} and {now[1]:.0%} of the controls have {outcome} in {rest}",
            f"Set window: {{pre: {attrition.pre[pre]}, post: {attrition.post[post]}}} under estimation, "
            f"which keeps {treated:.0%} of the {noun} and {controls:.0%} of the controls.",
        )
    ]


def absent_rows(design: Design) -> list[Finding]:
    """A register has no row for a year without earnings, so a loss of earnings looks like attrition."""
    absent = design.panel.absent
    if absent is None or not (shares := _uneven(design, absent, "post")):
        return []
    message = (
        f"After their start, {shares[0]:.0%} of the treated lack a row in some period, {_against(shares[1])}"
    )
    return [Finding("warning", "rows_absent", message, fill_advice(design.study))]


def uneven_gaps(outcome: Outcome) -> list[Finding]:
    """Under `incomplete: keep` nobody is dropped for a gap, so no count of losses shows this."""
    design = outcome.design
    if design.study.estimation.incomplete != "keep" or design.once(absent_rows):
        return []
    for span, when in (("post", "After"), ("pre", "Before")):
        if shares := _uneven(design, np.isnan(outcome.values), span):
            message = f"{when} their start, {shares[0]:.0%} of the treated lack the outcome in some period, "
            advice = "Find out why the values are missing. If a blank means zero, say so in a derive step."
            return [Finding("warning", "rows_absent", message + _against(shares[1]), advice)]
    return []


def _against(share: float) -> str:
    return (
        f"against {share:.0%} of the other units. If that depends on the outcome, an estimate on what is "
        "left is biased."
    )


def _uneven(design: Design, gaps: np.ndarray, span: str) -> tuple[float, float] | None:
    """The shares of the treated and of the others that have a gap in that span, if they differ."""
    planner, counts = design.context.planner, np.zeros((2, 2))
    for start in planner.cohorts:
        if comparisons := [c for c in design.plan.comparisons if c.cohort == start and c.pre]:
            is_there = ~gaps[:, max(c.pre[-1] for c in comparisons)]
            periods = sorted({t for c in comparisons for t in getattr(c, span)})
            lacks = np.asarray(gaps[:, periods].any(axis=1))
            treated = planner.members(start) & is_there
            others = planner.eligible_among(design.panel.start > start, start, ()).units & is_there
            counts[0] += lacks[treated].sum(), treated.sum()
            counts[1] += treated.sum() * lacks[others].mean() if others.any() else 0, others.sum()
    if not counts[:, 1].all():
        return None
    treated, controls = counts[:, 0] / counts[0, 1]
    noise = np.sqrt(treated * (1 - treated) / counts[0, 1] + controls * (1 - controls) / counts[1, 1])
    # A share of 0 or 1 among a few treated is not as certain as it looks.
    noise = max(noise, np.sqrt(controls * (1 - controls) / counts[0, 1]))
    return (treated, controls) if abs(treated - controls) > max(MORE_ABSENT, ERRORS * noise) else None


def fill_advice(study: Study) -> str:
    return (
        "If an absent row means an outcome of zero, as in a register of earnings, add a step such as "
        f"`fill: {{zero: [{study.data.outcomes[0]}]}}` to prepare. estimation.incomplete: keep does not mend "
        "that."
    )
