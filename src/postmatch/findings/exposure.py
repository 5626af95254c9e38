"""Whether the arms stay apart, where treatment can end."""

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row
from postmatch.estimation.context import Design

DILUTED = 0.8
"""Warn when the arms' shares under treatment differ by less than this, at some event time.

Episodes always do, and every page says that theirs is the effect of a switch.
"""


def exposure_findings(design: Design, rows: list[Row]) -> list[Finding]:
    after = [row for row in rows if row["event_time"] >= 0 and row["treated_on"] - row["controls_on"] < 1]
    if not after:
        return []
    least = min(after, key=lambda row: row["treated_on"] - row["controls_on"])
    gap, when = least["treated_on"] - least["controls_on"], least["event_time"]
    is_at_risk = design.study.matching.controls == "at_risk"
    if design.panel.history:
        message = (
            f"At event time {when}, {least['treated_on']:.0%} of the episodes are under treatment, and so "
            "are "
            f"{least['controls_on']:.0%} of their controls. The estimates are effects of switching on, not "
            "of "
            "being treated: they can shrink with time although the treatment's own effect does not."
        )
    elif is_at_risk:
        message = (
            f"At event time {when}, {least['controls_on']:.0%} of the controls are under treatment "
            "themselves. The estimates are effects of starting when the cohort did against not starting "
            "then, and not against never starting."
        )
    else:
        message = (
            f"At event time {when}, {least['treated_on']:.0%} of the treated units are under treatment. The "
            "estimates are effects of having begun, not of being treated: they can shrink with time although "
            "the treatment's own effect does not."
        )
    advice = (
        "Read the event study beside the exposure table. A shorter estimation.window keeps the arms apart."
    )
    return [
        Finding(
            "warning" if gap < DILUTED and not (design.panel.history or is_at_risk) else "info",
            "treatment_changes_later",
            message,
            advice,
            describes="exposure",
        )
    ]
