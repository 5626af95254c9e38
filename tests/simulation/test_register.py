"""The simulated register holds what its README says is planted, and its designs find that."""

from dataclasses import replace

import numpy as np
import pytest

from postmatch.simulation.designs import DESIGNS
from postmatch.simulation.measures import Draw
from postmatch.simulation.register import Register


def test_the_planted_loss_and_risk_are_in_the_records():
    records, undisplaced, hazard = Register(60_000, 30_000, n_years=9).draw(np.random.default_rng(1))
    earnings = records.pivot(index="worker", columns="year", values="earnings").fillna(0).to_numpy()
    displaced = records.groupby("worker")["displaced"].first().to_numpy()
    event_time = np.arange(2000, 2009) - displaced[:, None]
    lost = [1 - earnings[event_time == e].sum() / undisplaced[event_time == e].sum() for e in range(-2, 3)]
    assert lost == pytest.approx([0, 0.06, 0.3, 0.24, 0.198], abs=0.015)
    for group in hazard < np.median(hazard), hazard >= np.median(hazard):
        assert (displaced[group] > 0).mean() == pytest.approx(1 - ((1 - hazard[group]) ** 4).mean(), rel=0.1)


def large_draw(name):
    """One draw of a design, large enough to show a bias."""
    design = DESIGNS[name]
    register = replace(design.world.register, n_workers=20_000, n_employers=20_000)
    return Draw(replace(design, world=replace(design.world, register=register)), np.random.default_rng(0))


def test_controls_at_risk_give_the_effect_of_being_displaced_now_and_not_perhaps_later():
    draw = large_draw("register-frequent")
    found, whole_loss = draw.overall(), replace(draw.world, matching={"controls": "never"}).overall_effect
    assert abs(found.estimate - found.truth) < 3 * found.std_error < found.estimate - whole_loss
    assert draw.no_future().covered


def test_controls_who_must_stay_employed_overstate_the_loss_and_draw_a_warning():
    draw = large_draw("register-employed")
    found = draw.overall()
    assert found.estimate < found.truth - 3 * found.std_error
    assert not draw.no_future().covered
