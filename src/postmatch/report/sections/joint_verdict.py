"""The verdict on a study of several outcomes: how many of them each check puts in doubt."""

from postmatch.report.numbers import count
from postmatch.report.sections import findings
from postmatch.report.sections.verdict import TOPICS, Check, State, Verdict, checks
from postmatch.report.view import OutcomeView, StudyView
from postmatch.report.words import listing, plural

_DOUBTS = {
    "quality": "Covariates are out of balance",
    "tests": "There are signs of drift, or the test is too weak,",
    "robustness": "Movements like those before the start could explain the effect",
    "designs": "Another design differs in the size of the effect, or in whether there is one,",
}
_PASSES = {
    "quality": "Covariates are balanced, within chance,",
    "tests": "The tests, which can miss a drift, show no clear one",
    "robustness": "The breakdown value is at least 1, or the effect stands net of a steady drift,",
    "designs": "No well-balanced alternative disagrees",
}


def verdict(report: StudyView) -> Verdict:
    found = {outcome: checks(outcome) for outcome in report.outcomes}
    lines = []
    for at, topic in enumerate(TOPICS):
        # Only a significant effect can be explained away.
        concerned, noun = (report.outcomes, "outcome") if at < 2 else (report.clear, "significant effect")
        lines.append(_line(topic, {outcome: found[outcome][at] for outcome in concerned}, noun))
    return Verdict(_summary(report.clear, found), tuple(lines))


def doubts(outcome: OutcomeView) -> list[str]:
    """One word for each check that puts the outcome in doubt."""
    words = {"quality": "balance", "tests": "drift", "robustness": "breakdown", "designs": "designs"}
    return [words[check.topic] for check in checks(outcome) if check.state == "doubt"]


def _names(outcomes: list[OutcomeView]) -> str:
    return listing([outcome.label for outcome in outcomes], 4)


def _summary(clear: list[OutcomeView], found: dict[OutcomeView, tuple[Check, ...]]) -> str:
    if not any(outcome.overall.p_value is not None for outcome in found):
        return "Without standard errors, these estimates alone are no evidence of an effect."
    if not clear:
        return "After allowing for so many tests, the data neither show an effect nor rule one out."
    sound = [outcome for outcome in clear if all(check.state == "passed" for check in found[outcome])]
    of = f"Of {plural(len(clear), 'significant effect')}"
    if not sound:
        return f"{of}, none passes all four checks."
    text = f"{of}, {count(len(sound))} pass{'es' * (len(sound) == 1)} all four checks: {_names(sound)}."
    return text + " Read the warnings too." * any(findings.sorted_for(outcome).headline for outcome in sound)


def _line(topic: str, found: dict[OutcomeView, Check], noun: str) -> Check:
    if not found:
        return Check(topic, "moot", "There is no significant effect to overturn.")
    if len({(check.state, check.text) for check in found.values()}) == 1 and noun == "outcome":
        return next(iter(found.values()))
    doubted, unchecked = (
        [outcome for outcome, check in found.items() if check.state == state]
        for state in ("doubt", "unchecked")
    )
    of = f"of {plural(len(found), noun)}"
    parts = []
    if doubted:
        parts.append(f"{_DOUBTS[topic]} for {count(len(doubted))} {of}: {_names(doubted)}.")
    elif n_sound := len(found) - len(unchecked):
        parts.append(f"{_PASSES[topic]} for {count(n_sound)} {of}.")
    if unchecked:
        parts.append(f"There is no check for {count(len(unchecked))} {of}.")
    state: State = "doubt" if doubted else "unchecked" if unchecked else "passed"
    return Check(topic, state, " ".join(parts))
