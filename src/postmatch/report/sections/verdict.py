"""The checks that decide how far an effect can be trusted, and a verdict that is no surer than they are."""

from dataclasses import dataclass
from typing import Literal

from postmatch.design.covariates import log_weight_label
from postmatch.findings.chance import CHANCE
from postmatch.findings.imbalance import DISTANCE, IMBALANCE
from postmatch.report.numbers import count, p_statement
from postmatch.report.sections import cells, findings, quality, trends
from postmatch.report.sections.alternatives import in_same_units, is_balanced
from postmatch.report.view import OutcomeView, Record
from postmatch.report.words import listing, plural
from postmatch.study.alternatives import REPORTED

State = Literal["passed", "doubt", "unchecked", "moot"]
_MARKS = {"passed": "No sign of trouble", "doubt": "Doubt", "unchecked": "Not checked", "moot": ""}
TOPICS = {
    "quality": "Balance",
    "tests": "Drift before treatment",
    "robustness": "Breakdown value",
    "designs": "Other designs",
}


@dataclass(frozen=True)
class Check:
    """`topic` is a key of TOPICS, and the anchor of the evidence. A moot check has nothing to overturn."""

    topic: str
    state: State
    text: str

    @property
    def title(self) -> str:
        return TOPICS[self.topic]

    @property
    def mark(self) -> str:
        return _MARKS[self.state]


@dataclass(frozen=True)
class Verdict:
    summary: str
    checks: tuple[Check, ...]


def verdict(outcome: OutcomeView) -> Verdict:
    found = checks(outcome)
    return Verdict(_summary(outcome, found), found)


def checks(outcome: OutcomeView) -> tuple[Check, ...]:
    return balance(outcome), drift(outcome), breakdown(outcome), other_designs(outcome)


def side(row: Record) -> int:
    """1 or −1 if the whole interval is above or below zero, and otherwise 0."""
    return 0 if row.conf_low is None else int(row.conf_low > 0) - int(row.conf_high < 0)


def _summary(outcome: OutcomeView, found: tuple[Check, ...]) -> str:
    row, n_outcomes = outcome.overall, outcome.report.n_adjusted
    if row.conf_low is None:
        return "Without a standard error, this estimate alone is no evidence of an effect."
    p = p_statement(row.p_value)
    if n_outcomes > 1:
        p += f"; {p_statement(row.p_holm)} after Holm’s adjustment for the {n_outcomes} outcomes tested"
    doubts, unchecked = (
        [check.title.lower() for check in found if check.state == state] for state in ("doubt", "unchecked")
    )
    doubts += ["the warnings"] * bool(findings.sorted_for(outcome).headline)
    if not side(row):
        opening = f"The data neither show an effect nor rule one out: the interval includes zero ({p})."
        return opening + f" See also {listing(doubts)}." * bool(doubts)
    opening = f"The whole interval is {'above' if side(row) > 0 else 'below'} zero ({p})"
    if n_outcomes > 1 and not outcome.is_clear:
        return f"{opening}, but among so many outcomes that could be chance."
    if doubts:
        return f"{opening}, but an effect is not established: see {listing(doubts)}."
    if unchecked:
        return f"{opening}, but the evidence is incomplete, with no check of {listing(unchecked)}."
    return f"{opening}, and none of the four checks speaks against an effect."


def _unchecked(outcome: OutcomeView, topic: str, table: str | None, why: str) -> Check:
    is_hidden = table in outcome.report.hidden.tables
    return Check(topic, "unchecked", "It rests on too few units to be shown." if is_hidden else why)


def _warns(outcome: OutcomeView, code: str) -> bool:
    return any(notice.code == code and notice.severity != "info" for notice in outcome.notices)


def balance(outcome: OutcomeView) -> Check:
    largest, text = quality.imbalance(outcome)
    if largest is None:
        why = (
            "No covariate varies." if outcome.study.matching.covariates else "The study names no covariates."
        )
        return _unchecked(outcome, "quality", "overall_balance", why)
    if largest > IMBALANCE and _warns(outcome, "imbalance"):
        return Check("quality", "doubt", f"{text} Under {IMBALANCE} is thought small.")
    if largest > IMBALANCE:
        text += f" Under {IMBALANCE} is thought small, but chance can leave as much in a covariate here."
    if _warns(outcome, "imbalance"):
        rows = outcome.rows("overall_balance", sample="after")
        after = [row for row in rows if row.covariate != log_weight_label(outcome.study)]
        is_overall = len(outcome.matches) == 1 or any((row.ks or 0) > DISTANCE for row in after)
        rest = "The distributions still differ." if is_overall else "Single cohorts are less well balanced."
        return Check("quality", "doubt", f"{text} {rest}")
    return Check("quality", "passed", text)


def drift(outcome: OutcomeView) -> Check:
    """Never that the periods before treatment prove parallel trends."""
    if outcome.study.matching.fits_outcome:
        return _backdated(outcome)
    overall = outcome.rows("pretrends", cohort=None)
    tests = [row for row in overall if row.test != "placebo" and row.p_value is not None]
    if not tests and any(map(cells.is_forced, overall)):
        text = "The study conditions on this outcome’s past, so the tests are zero by construction."
        return Check("tests", "unchecked", text)
    if not tests:
        return _unchecked(
            outcome, "tests", None if overall else "pretrends", "These data allow no test of it."
        )
    result = "; ".join(f"{row.test} test, {p_statement(row.p_value)}" for row in tests)
    if min(row.p_value for row in tests) < CHANCE / 2 or _warns(outcome, "regression_to_the_mean"):
        return Check("tests", "doubt", f"There are signs that the groups were moving apart ({result}).")
    if _warns(outcome, "pre_trend"):
        text = f"The groups diverge within a cohort, though not clearly overall ({result})."
        return Check("tests", "doubt", text)
    if _warns(outcome, "lagged_outcome"):
        step = outcome.report.words.step.capitalize()
        text = f"{step} on past outcomes makes the groups look alike ({result}), which is no evidence."
        return Check("tests", "unchecked", text)
    text = f"The groups show no clear divergence ({result}), but that does not prove it absent."
    text = f"{text} {trends.missed_drift(outcome)}".strip()
    power = outcome.row("power", power=0.5)
    if power and power.bias and abs(power.bias) >= abs(outcome.overall.estimate):
        return Check(
            "tests", "doubt" if side(outcome.overall) else "moot", f"{text} That is more than the effect."
        )
    return Check("tests", "passed", text)


def _backdated(outcome: OutcomeView) -> Check:
    row, fitted = outcome.row("pretrends", cohort=None), "The fitted pre-periods are no evidence"
    if row is None or row.p_value is None:
        why = f"{fitted}, and these data allow no test with the start moved back."
        return _unchecked(outcome, "tests", None if row else "pretrends", why)
    text = (
        f"{fitted}. With the start moved back, the placebo effect is {outcome.digits(row.estimate)} "
        f"({outcome.digits.interval(row.conf_low, row.conf_high)}; {p_statement(row.p_value)})"
    )
    if row.p_value < CHANCE:
        return Check("tests", "doubt", f"{text}, a sign that the groups were moving apart.")
    if _warns(outcome, "pre_trend"):
        return Check("tests", "doubt", f"{text}, but the groups diverge within a cohort.")
    return Check("tests", "passed", f"{text}, which does not prove a drift absent.")


def breakdown(outcome: OutcomeView) -> Check:
    if not outcome.study.robustness.sensitivity:
        return Check("robustness", "unchecked", "The study switches it off.")
    row = outcome.row("breakdown", target="overall", restriction="relative")
    if row is None:
        return _unchecked(outcome, "robustness", "breakdown", "It could not be computed.")
    if row.breakdown is None:
        return Check("robustness", "unchecked", row.note or "It could not be computed.")
    text = f"{trends.breakdown_text(row)}. {trends.fragility(outcome)}"
    if not side(outcome.overall):
        return Check("robustness", "moot", text)
    if row.breakdown > 0 and row.estimate * outcome.overall.estimate < 0:
        return Check("robustness", "doubt", f"{text} That effect has the other sign.")
    if row.breakdown >= 1:
        return Check("robustness", "passed", f"{text} {row.note or ''}".strip())
    # Noise alone puts the value below 1 when the post-periods are many, so a steady drift must be able to as
    # well.
    net = outcome.row("power", power=0.5)
    ends = (net.net_conf_low, net.net_conf_high) if net else (None, None)
    if row.breakdown > 0 and all(end and end * side(outcome.overall) > 0 for end in ends):
        interval = outcome.digits.interval(*ends)
        text += f" Noise alone can make that figure small: net of a steady drift, the interval is {interval}."
        return Check("robustness", "passed", text)
    return Check(
        "robustness",
        "doubt",
        text + " So movements like those already seen could explain it." * (row.breakdown > 0),
    )


def other_designs(outcome: OutcomeView) -> Check:
    overall, digits = outcome.overall, outcome.digits
    listed = [row for row in outcome.rows("alternatives") if row.alternative != REPORTED]
    estimated = [row for row in listed if row.estimate is not None]
    alike = [row for row in estimated if in_same_units(row)]
    rows = [row for row in alike if not _repeats(row, overall)]
    if not rows:
        is_off = outcome.study.robustness.alternatives is False
        why = "The study switches them off." if is_off else "No other design gives an estimate of its own."
        return _unchecked(outcome, "designs", "alternatives", why)

    def spread(designs: list[Record]) -> str:
        ends = (digits(extreme(row.estimate for row in designs)) for extreme in (min, max))
        return f"give{'s' * (len(designs) == 1)} {' to '.join(dict.fromkeys(ends))}"

    balanced = [row for row in rows if is_balanced(row)]
    text = f"{plural(len(rows), 'alternative')} {spread(rows)}"
    if len(rows) < len(listed):
        text = f"Of {plural(len(listed), 'alternative')}, {count(len(rows))} {spread(rows)}"
    if not balanced:
        text += ", but none is well balanced"
    elif spread(balanced) != spread(rows):
        text += f"; the {'one that is' if len(balanced) == 1 else count(len(balanced)) + ' that are'} "
        text += f"well balanced {spread(balanced)}"
    sides = [(sum(side(row) == sign for row in rows), word) for sign, word in ((1, "above"), (-1, "below"))]
    clear = [f"{word} zero in {count(n)}" for n, word in sides if n]
    text += (
        f". The interval is {listing(clear)} of the {count(len(rows))}."
        if clear
        else ". No interval excludes zero."
    )
    if n_same := len(alike) - len(rows):
        text += f" Another {count(n_same)} change{'s' * (n_same == 1)} nothing."
    if n_unlike := len(estimated) - len(alike):
        text += f" {count(n_unlike)} {'is' if n_unlike == 1 else 'are'} in other units."
    if n_failed := len(listed) - len(estimated):
        text += f" {count(n_failed)} cannot be estimated."
    text += " Some more are hidden." * ("alternatives" in outcome.report.hidden.tables)
    if _warns(outcome, "alternative_disagrees"):
        text += " A well-balanced one differs from this design by more than chance."
    loses_it = side(overall) and any(side(row) != side(overall) for row in balanced or rows)
    if loses_it or _warns(outcome, "alternative_disagrees"):
        return Check("designs", "doubt", text)
    return Check("designs", "passed" if side(overall) else "moot", text)


def _repeats(row: Record, overall: Record) -> bool:
    """A choice that makes no difference to these data is no further evidence."""
    scale = overall.std_error or abs(overall.estimate)
    gaps = (row.estimate - overall.estimate, (row.std_error or 0) - (overall.std_error or 0))
    return all(abs(gap) <= 1e-9 * scale for gap in gaps)
