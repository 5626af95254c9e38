"""How large an effect is: the treated's baseline mean, and a percentage where one means something."""

import math
import re
from typing import Literal

from postmatch._helpers.wording import fold
from postmatch.report.numbers import BLANK, Digits, percent
from postmatch.report.view import OutcomeView
from postmatch.study.expressions import parse
from postmatch.study.preparation import Derive

Scale = Literal["baseline", "log", "log by name", "none"]
_LOG = re.compile(r"(^|[\W_])(log|ln)([\W_]|$)|^ln", re.IGNORECASE)
# Neither a share of the mean nor exp() − 1 gives a percentage of these.
_OTHER_SCALE = re.compile(r"(^|[\W_])(asinh|arcsinh|ihs|log1p|log2|log10|logit)([\W_]|$)", re.IGNORECASE)
_LARGEST_LOG_EFFECT = 2


def _stated(outcome: OutcomeView) -> Scale | None:
    stated = outcome.study.report.percentages
    alike = (kind for name, kind in stated.items() if fold(name) == fold(outcome.name))
    return stated.get(outcome.name) or next(alike, None)


def scale(outcome: OutcomeView) -> Scale:
    """What the study says; failing that, what the outcome's expression or name shows."""
    if stated := _stated(outcome):
        return stated
    steps = [step.derive for step in outcome.study.prepare if isinstance(step, Derive)]
    for expression in [step[outcome.name] for step in steps if outcome.name in step][-1:]:
        node = parse(expression)
        if node.kind == "call" and node.word in ("log", "ln"):
            return "log"
        if re.search(r"\b(log|ln|log1p|asinh)\s*\(", expression):
            return "none"
    names = f"{outcome.name} {outcome.label}"
    if _OTHER_SCALE.search(names):
        return "none"
    if _LOG.search(outcome.name) or _LOG.search(outcome.label):
        # A larger effect suggests logs times 100.
        return "log by name" if abs(outcome.overall.estimate) < _LARGEST_LOG_EFFECT else "none"
    return "none" if outcome.name.lower().startswith("log") else "baseline"


def share(outcome: OutcomeView, effect: float | None) -> float | None:
    """An effect as a relative change, or None where that means nothing."""
    kind, row = scale(outcome), outcome.overall
    if outcome.is_scaled:
        return effect
    if effect is None or kind == "none":
        return None
    if kind != "baseline":
        return math.expm1(effect) if effect < math.log(1e6) else None
    is_stated = _stated(outcome) is not None
    has_true_zero = row.share_of_baseline is not None or (is_stated and (row.baseline_mean or 0) > 0)
    return float(effect / row.baseline_mean) if has_true_zero else None


def percentage(outcome: OutcomeView, effect: float | None) -> str:
    error = abs(share(outcome, outcome.overall.std_error or outcome.overall.estimate) or 1)
    return percent(share(outcome, effect), 0 if error >= 0.1 else 1 if error >= 0.001 else 2)


def baseline(outcome: OutcomeView) -> str:
    mean = outcome.overall.baseline_mean
    return BLANK if mean is None else Digits(min(outcome.digits.place, Digits.following([mean]).place))(mean)


def sentence(outcome: OutcomeView) -> str:
    row, kind = outcome.overall, scale(outcome)
    if row.baseline_mean is None:
        return ""
    when = "Just before" if outcome.study.estimation.baseline == "last" else "Before"
    when = "At the baseline before" if isinstance(outcome.study.estimation.baseline, list) else when
    mean = f"{when} the start, the treated’s mean was {baseline(outcome)}."
    if outcome.is_scaled:
        return (
            f"{mean} The effect is a share of each unit’s own baseline: {percentage(outcome, row.estimate)} "
            "on average."
        )
    if share(outcome, row.estimate) is None:
        return mean
    change = percentage(outcome, row.estimate)
    ends = [percentage(outcome, end) for end in (row.conf_low, row.conf_high)]
    interval = "" if BLANK in ends else f" ({ends[0]} to {ends[1]})"
    if kind == "baseline":
        opening = "The" if _stated(outcome) else "If the outcome is an amount, and no log or index, the"
        return f"{mean} {opening} effect is {change} of that{interval}."
    premise = "As the outcome is" if kind == "log" else "If the outcome is"
    return f"{mean} {premise} a natural log, the effect is a change of about {change}{interval}."
