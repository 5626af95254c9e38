"""A user's script, written against release 0.2. It runs in the stored project, and must never be edited."""

import pickle
from pathlib import Path

import pandas as pd

import postmatch
from postmatch.cli import main

frame, states = pd.read_csv("panel.csv"), pd.read_csv("states.csv")
keys = {"unit": "unit", "time": "year", "cohort": "first_treated", "outcomes": ["y"], "covariates": ["x1"]}
result = postmatch.analyze(
    frame,
    **keys,
    prepare=[{"keep": "year >= 2002"}, {"join": {"frame": states, "by": "state"}}],
    weights="size",
    incomplete="keep",
    max_gap={"x1": 1.5},
    subgroups=["region"],
    alternatives={"optimal": {"replace": False, "pairing": "optimal"}},
    pre_changes=2,
    percentages={"y": "baseline"},
    min_units=3,
)
for table in (
    "sensitivity",
    "breakdown",
    "power",
    "covariance",
    "alternatives",
    "leave_one_out",
    "preparation",
):
    assert len(getattr(result, table)), table
assert result.effects is result.effects
assert result.plot("event-study").axes
assert pickle.loads(pickle.dumps(result)).effects.equals(result.effects)
assert Path(postmatch.snakefile_path()).is_file()
assert main(["verify", "results/study", "--strict"]) == 0

weighted = [postmatch.analyze(frame, **keys, method=method) for method in ("entropy", "doubly_robust")]
overall = [each.effects.query("level == 'overall'").iloc[0] for each in (result, *weighted)]
bounds = postmatch.sensitivity([-0.01, 0.21], [[0.002, 0.001], [0.001, 0.002]], n_pre=1, bounds=[1])
figures = [*(row.estimate for row in overall), overall[0].std_error, result.subgroups.estimate[0]]
print(*(f"{figure:.6f}" for figure in figures), f"{bounds.conf_low[0]:.3f}")
