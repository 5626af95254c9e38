"""Episodes, after Imai, Kim and Wang (2023): each switch from off to on, against the units that stay off."""

import numpy as np

from postmatch.panel.model import OFF, ON, UNKNOWN, Panel

HISTORY = "treatment history"


class Episodes:
    """A cohort is the units that switch on in one period. A unit can be in many cohorts and many pools."""

    def __init__(self, treatment: np.ndarray, length: int) -> None:
        self.treatment, self.length = treatment, length

    @classmethod
    def of(cls, panel: Panel) -> "Episodes | None":
        return (
            None if panel.treatment is None or panel.history is None else cls(panel.treatment, panel.history)
        )

    def cohorts(self, available: np.ndarray) -> list[int]:
        return [
            start for start in range(1, self.treatment.shape[1]) if (self.members(start) & available).any()
        ]

    def members(self, cohort: int) -> np.ndarray:
        return self._after_being_off(cohort, ON)

    def pool(self, cohort: int) -> np.ndarray:
        """A unit that has only just switched off shares no history with the cohort, and so is left out."""
        return self._after_being_off(cohort, OFF)

    def _after_being_off(self, period: int, state: int) -> np.ndarray:
        found: np.ndarray = (self.treatment[:, period - 1] == OFF) & (self.treatment[:, period] == state)
        return found

    def histories(self, cohort: int) -> np.ndarray:
        """A number for each unit's treatment in the periods before `cohort`; NaN unless all are recorded."""
        recent = self.treatment[:, max(cohort - self.length, 0) : cohort]
        number = np.zeros(len(recent), np.intp)
        for byte in np.packbits(recent == ON, axis=1).T:
            number = np.unique(number * 256 + byte, return_inverse=True)[1]
        return np.where((recent == UNKNOWN).any(axis=1), np.nan, number)
