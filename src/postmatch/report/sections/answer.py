"""The answer for one outcome: whom the effect describes, what is weighted and clustered, the event study."""

from postmatch.design.plan import NOT_ELIGIBLE
from postmatch.report import design_words
from postmatch.report.exhibits import Exhibit, Figure
from postmatch.report.figures import canvas, intervals
from postmatch.report.figures.intervals import Series
from postmatch.report.numbers import Digits, count, percent
from postmatch.report.sections import cells
from postmatch.report.view import OutcomeView, Record
from postmatch.report.words import listing, plural
from postmatch.study.preparation import Collapse

_WORTH_SAYING = 0.8
CUT_SHORT = "The widest intervals run past the edge."
_FORCED = (
    "Hollow circles are zero by construction, as the study conditions on the outcome in those periods, and "
    "are no evidence of parallel trends."
)
SCALED = (
    "The scale suits the periods with many units; wider intervals run past the edge, and a triangle is an "
    "estimate beyond it."
)


def headline_figure(outcome: OutcomeView) -> str:
    """A bare 0 would claim that there is exactly no effect."""
    estimate, digits = outcome.overall.estimate, outcome.digits
    if estimate and digits(estimate) == "0":
        digits = Digits(min(digits.place, 0) - 1)
    return digits(estimate)


def population(outcome: OutcomeView) -> str:
    """Whom the overall effect describes, and with whom they are compared."""
    report, overall = outcome.report, outcome.overall
    starts = [row.cohort for row in outcome.cohorts]
    when = listing(starts) if len(starts) <= 4 else f"{len(starts)} cohorts from {starts[0]} to {starts[-1]}"
    in_file = sum(row.n_treated for row in outcome.rows("first_sample") if row.reason != NOT_ELIGIBLE)
    is_narrowed = bool(outcome.study.matching.eligible)
    treated = plural(overall.n_treated, "unit")
    left_out = in_file - overall.n_treated
    whom = "treated that this condition does not rule out" if is_narrowed else "treated"
    which = f" (leaving out {count(left_out)} of the file’s {count(in_file)} {whom})" * (left_out > 0)
    if left_out > 0 and overall.weight_left_out:
        which = f"{which[:-1]}, with {percent(overall.weight_left_out)} of their weight)"
    kind = design_words.CONTROLS[outcome.study.matching.controls]
    how = f"{report.words.adjusted} " * report.is_matched
    controls = plural(overall.n_controls, f"{how}{kind} unit")
    meeting = f" with {design_words.condition(outcome.study, 'eligible')} just before" if is_narrowed else ""
    people = (
        f". Their means are of {count(overall.n_people)} people or other records" if overall.n_people else ""
    )
    if report.by_episodes:
        which = meeting + f" (leaving out {count(left_out)} of {count(in_file)})" * (left_out > 0)
        return (
            f"{plural(overall.n_treated, 'episode')}{which}, in which "
            f"{plural(overall.n_treated_units, 'unit')} went from untreated to treated, in {when}. The "
            f"controls are {plural(overall.n_controls, 'unit')} that had the same treatment over the "
            f"previous {plural(outcome.study.data.history, 'period')} and did not switch on then; either "
            f"side may have switched later{people}"
        )
    if outcome.study.data.reversals == "first_start":
        which += ", whether or not their treatment lasted"
    return f"{treated} first treated in {when}{meeting}{which}, compared with {controls}{people}"


def _effective(number: float) -> str:
    # Never up to the threshold of the warning.
    return f"{int(10 * number + 1e-9) / 10:g}" if number < 10 else count(round(number))


def weighting(outcome: OutcomeView) -> str:
    overall, report = outcome.overall, outcome.report
    noun = "episode" if report.by_episodes else "unit"
    steps = [step.collapse for step in outcome.study.prepare if isinstance(step, Collapse)]
    within = "".join(
        f"Within a group’s mean, rows count by {report.label(s.weights)}. " for s in steps if s.weights
    )
    if not (weights := outcome.study.data.weights):
        return (
            within + f"Every treated {noun} counts equally."
            if overall.n_treated > 1
            else within.strip() or "There are none."
        )
    return (
        f"{within}Each unit counts by its {report.label(weights)}, so the effect rests on the equivalent of "
        f"{_effective(overall.effective_treated)} equally weighted treated {noun}s and "
        f"{_effective(overall.effective_controls)} controls."
    )


def clustering(outcome: OutcomeView) -> str:
    overall, data = outcome.overall, outcome.study.data
    by = outcome.report.label(data.cluster or data.unit_name) + ", the unit" * (not data.cluster)
    real = (overall.n_treated_clusters, overall.n_control_clusters)
    text = f"By {by}: {count(real[0])} with treated units and {count(real[1])} with controls"
    if not data.cluster:
        text = f"By {by}: {count(real[0])} treated and {plural(real[1], 'control')}"
        text += ", counting those that share a lone control as one" * (real[0] < overall.n_treated_units)
    effective = (overall.treated_clusters, overall.control_clusters)
    is_uneven = any(worth < _WORTH_SAYING * n for worth, n in zip(effective, real, strict=True))
    if is_uneven and data.cluster:
        text += f". They differ in size, and are worth {' and '.join(map(_effective, effective))} equal ones"
    return f"{text}. {overall.note or ''}".strip()


def event_study(outcome: OutcomeView, small: bool = False) -> Exhibit:
    rows, level = cells.shown(outcome.rows("effects", level="event")), outcome.report.level
    if not any(row.phase == "post" for row in rows):
        return outcome.missing("No period after the start has an estimate.", "effects")

    forced = {row.event_time: row for row in rows if cells.is_forced(row)}

    def series(name: str, phase: str, **style: str | bool) -> Series:
        placed = {row.event_time: row for row in rows if row.phase == phase and row.event_time not in forced}
        return Series.of(name, placed, **style)

    phases = [
        series("Before", "pre", color=canvas.GREY, marker="s"),
        series("Reference", "reference", color=canvas.GREY, marker="D", hollow=True, is_reference=True),
        Series.of("Zero by construction", forced, color=canvas.GREY, hollow=True, is_reference=True),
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
    note += f" {_FORCED}" * bool(forced)
    if skipped := outcome.study.estimation.anticipation:
        note += f" The figure omits the {plural(skipped, 'period')} of anticipation before the start."
    note += f" {SCALED}" * intervals.supported_extent(phases)[1]
    before, after = (
        [row for row in rows if row.phase == phase and row.event_time not in forced]
        for phase in ("pre", "post")
    )
    alt = f"Event study of {outcome.label}. After treatment, {describe(outcome, after)}."
    alt += f" Before it, {describe(outcome, before)}." if before else ""
    alt += f" It is zero by construction in {plural(len(forced), 'period')}." * bool(forced)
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
