"""How large an effect is: the treated's baseline mean, and a percentage where one means something."""

import math
import re
from typing import Literal

from postmatch._helpers.wording import fold
from postmatch.report.numbers import BLANK, Digits, percent
from postmatch.report.view import OutcomeView, Record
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
    if outcome.is_proportional:
        return "baseline"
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


def relative(outcome: OutcomeView) -> Record | None:
    """The overall row of `relative_effects`, if the outcome is an amount of which no other share is asked."""
    if outcome.is_scaled or _stated(outcome) or scale(outcome) != "baseline":
        return None
    row = outcome.row("relative_effects", level="overall")
    return row if row and row.estimate is not None else None


def _share(outcome: OutcomeView, effect: float | None) -> float | None:
    """An effect as a relative change, or None where that means nothing."""
    kind, row = scale(outcome), outcome.overall
    if outcome.is_scaled:
        return effect
    if effect is None or kind == "none":
        return None
    if kind != "baseline":
        return math.expm1(effect) if effect < math.log(1e6) else None
    return float(effect / row.baseline_mean) if _stated(outcome) and (row.baseline_mean or 0) > 0 else None


def shares(outcome: OutcomeView) -> list[float | None]:
    """The overall effect as a relative change, and the ends of its interval."""
    if row := relative(outcome):
        return [row.estimate, row.conf_low, row.conf_high]
    row = outcome.overall
    return [_share(outcome, effect) for effect in (row.estimate, row.conf_low, row.conf_high)]


def as_percent(outcome: OutcomeView, share: float | None) -> str:
    row = relative(outcome) or outcome.overall
    error = row.std_error or row.estimate
    error = abs((error if relative(outcome) else _share(outcome, error)) or 1)
    return percent(share, 0 if error >= 0.1 else 1 if error >= 0.001 else 2)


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
    change, *ends = (as_percent(outcome, share) for share in shares(outcome))
    if outcome.is_scaled:
        return f"{mean} The effect is a share of each unit’s own baseline: {change} on average."
    if change == BLANK:
        return mean
    interval = "" if BLANK in ends else f" ({ends[0]} to {ends[1]})"
    if kind == "baseline":
        is_amount = _stated(outcome) or outcome.is_proportional
        opening = "The" if is_amount else "If the outcome is an amount, and no log or index, the"
        whole = "that" if _stated(outcome) else "what it would have been without treatment"
        return f"{mean} {opening} effect is {change} of {whole}{interval}."
    premise = "As the outcome is" if kind == "log" else "If the outcome is"
    return f"{mean} {premise} a natural log, the effect is a change of about {change}{interval}."
