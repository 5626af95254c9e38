"""The answer for one outcome: whom the effect describes, the event study, the pre-trend test."""

from postmatch.diagnostics.thresholds import CHANCE
from postmatch.report.exhibits import Exhibit, Exhibits, Figure
from postmatch.report.figures import canvas, intervals
from postmatch.report.figures.intervals import Series
from postmatch.report.numbers import count, fixed, p_statement
from postmatch.report.sections import cells, trends
from postmatch.report.view import OutcomeView, Record
from postmatch.report.words import listing, plural

CUT_SHORT = "The widest intervals run past the edge."
SCALED = (
    "The scale suits the periods with many units; wider intervals run past the edge, and a triangle is an "
    "estimate beyond it."
)


def exhibits(outcome: OutcomeView) -> Exhibits:
    return {"event-study": event_study(outcome)}


def population(outcome: OutcomeView) -> str:
    """Whom the overall effect describes, and with whom they are compared."""
    report, overall = outcome.report, outcome.overall
    starts = [row.cohort for row in outcome.cohorts]
    when = listing(starts) if len(starts) <= 4 else f"{len(starts)} cohorts from {starts[0]} to {starts[-1]}"
    in_file = sum(row.n_treated for row in outcome.rows("first_sample"))
    treated = plural(overall.n_treated, "unit")
    left_out = in_file - overall.n_treated
    which = f" (leaving out {count(left_out)} of the file’s {count(in_file)} treated)" * (left_out > 0)
    kind = "never-treated" if outcome.study.matching.controls == "never" else "not-yet-treated"
    how = ("matched " if report.is_paired else "weighted ") * report.is_matched
    controls = plural(overall.n_controls, f"{how}{kind} unit")
    weighted = ""
    if weights := outcome.study.data.weights:
        weighted = (
            f". Each unit counts by its {report.label(weights)}, so the effect rests on the equivalent of "
            f"{_effective(overall.effective_treated)} equally weighted treated units and "
            f"{_effective(overall.effective_controls)} controls"
        )
    if report.by_episodes:
        which = f" (leaving out {count(left_out)} of {count(in_file)})" * (left_out > 0)
        return (
            f"{plural(overall.n_treated, 'episode')}{which}, in which "
            f"{plural(overall.n_treated_units, 'unit')} "
            f"went from untreated to treated, in {when}. The controls are "
            f"{plural(overall.n_controls, 'unit')} "
            f"that had the same treatment over the previous {plural(outcome.study.data.history, 'period')} "
            "and "
            f"did not switch on then; either side may have switched later{weighted}"
        )
    if outcome.study.data.reversals == "first_start":
        which += ", whether or not their treatment lasted"
    return f"{treated} first treated in {when}{which}, compared with {controls}{weighted}"


def _effective(number: float) -> str:
    return fixed(number, 1) if number < 10 else count(round(number))


def reading(outcome: OutcomeView) -> str:
    """What the interval allows a reader to say."""
    overall = outcome.overall
    if overall.conf_low is None:
        return "Without a standard error, this estimate alone is no evidence of an effect."
    p = p_statement(overall.p_value)
    if outcome.report.n_adjusted > 1:
        holm = p_statement(overall.p_holm)
        p += f"; {holm} after Holm’s adjustment for the {outcome.report.n_adjusted} outcomes tested"
    note = f" {overall.note}" if overall.note else ""
    if overall.conf_low <= 0 <= overall.conf_high:
        return f"The interval includes zero ({p}): the data neither show an effect nor rule one out.{note}"
    return f"The whole interval is {'above' if overall.conf_low > 0 else 'below'} zero ({p}).{note}"


def pre_trend_verdict(outcome: OutcomeView) -> str:
    """What the periods before treatment say about parallel trends. Never that they prove them."""
    tests = [
        row
        for row in outcome.rows("pretrends", cohort=None)
        if row.test != "placebo" and row.p_value is not None
    ]
    if not outcome.rows("pretrends", cohort=None) and "pretrends" in outcome.report.hidden.tables:
        return "The test of how they moved before treatment rests on too few units to be shown."
    if not tests:
        return "These data allow no test of how they moved before treatment."
    result = "; ".join(
        f"{row.test} test{' of ' + plural(row.n_periods, 'pre-period') if row.test == 'joint' else ''}, "
        + p_statement(row.p_value)
        for row in tests
    )
    if min(row.p_value for row in tests) < CHANCE:
        return f"There are signs that they were moving apart before treatment ({result})."
    if outcome.explanation("pre_trend"):
        return f"Before treatment they diverge within a cohort, though not clearly overall ({result})."
    if outcome.explanation("lagged_outcome"):
        return (
            f"Matching on past outcomes makes them look alike before treatment ({result}), which is "
            "no evidence."
        )
    return (
        f"Before treatment they show no clear divergence ({result}), but that does not prove it. "
        + trends.missed_drift(outcome)
    ).strip()


def event_study(outcome: OutcomeView, small: bool = False) -> Exhibit:
    rows, level = cells.shown(outcome.rows("effects", level="event")), outcome.report.level
    if not any(row.phase == "post" for row in rows):
        return outcome.missing("No period after the start has an estimate.", "effects")

    def series(name: str, phase: str, **style: str | bool) -> Series:
        chosen = [row for row in rows if row.phase == phase]
        return Series.of(name, [row.event_time for row in chosen], chosen, **style)

    phases = [
        series("Before", "pre", color=canvas.GREY, marker="s"),
        series("Reference", "reference", color=canvas.GREY, marker="D", hollow=True, is_reference=True),
        series("After", "post"),
    ]
    svg = intervals.over_time(phases, "Periods since treatment began", small=small)
    title = outcome.label if small else f"{outcome.label}: effect by time since treatment began"
    note = f"Lines are {level} intervals for one period; the uniform band holds for all periods at once."
    if intervals.is_dense(phases):
        note = f"The darker shading is the {level} interval for one period; the band holds for all at once."
    if all(row.band_low is None for row in rows):
        note = f"Each {level} interval holds for one period."
    if all(row.conf_low is None for row in rows):
        note = "These estimates have no standard errors."
    note += cells.borrowed(rows, "event time", lambda row: count(row.event_time))
    if skipped := outcome.study.estimation.anticipation:
        note += f" The figure omits the {plural(skipped, 'period')} of anticipation before the start."
    note += f" {SCALED}" * intervals.supported_extent(phases)[1]
    before, after = ([row for row in rows if row.phase == phase] for phase in ("pre", "post"))
    alt = f"Event study of {outcome.label}. After treatment, {describe(outcome, after)}."
    alt += f" Before it, {describe(outcome, before)}." if before else ""
    return Figure(title, svg, alt, () if small else ("effects",), "" if small else note)


def describe(outcome: OutcomeView, rows: list[Record]) -> str:
    """Estimates in words, for a figure's text alternative."""
    estimates = [row.estimate for row in rows if row.estimate is not None]
    if len(estimates) == 1:
        interval = outcome.digits.interval(rows[0].conf_low, rows[0].conf_high)
        return f"the estimate is {outcome.digits(estimates[0])}" + f" ({interval})" * bool(rows[0].std_error)
    clear = sum(row.conf_low is not None and not row.conf_low <= 0 <= row.conf_high for row in rows)
    spread = outcome.digits.interval(min(estimates), max(estimates))
    return f"{len(estimates)} estimates run from {spread}, and the interval excludes zero for {clear}"
