"""A user's script, written against release 0.1. It runs in the stored project, and must never be edited."""

import pandas as pd

import postmatch
from postmatch.analysis import Result
from postmatch.cli import main
from postmatch.errors import StudyError
from postmatch.study import Study

frame = pd.read_csv("panel.csv")
keys = {"unit": "unit", "time": "year", "cohort": "first_treated", "outcomes": ["y"], "path": "panel.csv"}
result = postmatch.analyze(frame, **keys, covariates=["x1", "x2"], neighbors=2, baseline="last", caliper=None)
assert isinstance(result, Result)
assert isinstance(result.study, Study)
assert result.study.matching.neighbors == 2

overall = result.effects[result.effects.level == "overall"].iloc[0]
naive = result.specifications.query("specification == 'matched_naive' and test == 'effect'")
pooled = result.results.tables["pooled"].set_index("specification").estimate
assert set(result.findings.severity) <= {"error", "warning", "info"}
assert result.report("from-python.html").exists()
assert main(["verify", "results/study"]) == 0

try:
    postmatch.analyze(frame, **keys, neighbours=2)
except StudyError as error:
    assert isinstance(error, postmatch.StudyError)
else:
    raise SystemExit("a misspelt keyword was accepted")
print(f"{overall.estimate:.6f} {naive.std_error.sum():.6f} {pooled['matched']:.6f}")
