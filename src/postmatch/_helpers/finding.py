"""Something that a reader of the results should know."""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["error", "warning", "info"]
SEVERITIES: tuple[Severity, ...] = ("error", "warning", "info")


@dataclass(frozen=True)
class Finding:
    """What happened (`message`) and what to do about it (`advice`), as whole sentences.

    `cohort` is a position among the panel's periods, or None for the whole study. A finding that names a
    `subgroup` says nothing of the overall effect.
    """

    severity: Severity
    code: str
    message: str
    advice: str = ""
    cohort: int | None = None
    subgroup: str | None = None
