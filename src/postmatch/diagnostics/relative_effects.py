"""The `relative_effects` table: each row of `effects` as a share of what would have been."""

from postmatch._helpers.rows import Rows
from postmatch.diagnostics.effects import effect_targets
from postmatch.estimation.context import Outcome
from postmatch.inference.relative import RelativeAverager

COUNTS = ("n_treated", "n_controls", "n_treated_units")


def relative_rows(outcome: Outcome) -> Rows:
    """An outcome that is ever negative has no true zero, and so no rows."""
    if not outcome.design.cohorts or (outcome.values < 0).any():
        return {}
    wanted, rows = outcome.design.once(effect_targets), []
    averager = RelativeAverager(outcome, [target for _, target in wanted])
    for where, target in wanted:
        effect = averager.average(target)
        counts = {name: getattr(effect.support, name) for name in COUNTS}
        rows.append(where | counts | averager.relative(target, effect, outcome.study.estimation.level))
    return {"relative_effects": rows}
