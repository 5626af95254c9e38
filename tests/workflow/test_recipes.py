"""The recipes of CONTRIBUTING.md, followed to the letter."""

import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from workflow.projects import CHECKOUT, Project

IN_PYTHON = """
import pandas, postmatch
keys = dict(unit="unit", time="year", cohort="first_treated", outcomes="y", covariates=["x1", "x2"])
print(postmatch.analyze(pandas.read_csv("panel.csv"), **keys, method="ranks").spread.most.item())
"""
ESTIMATOR = """
import pandas, postmatch
keys = dict(unit="unit", time="year", cohort="first_treated", outcomes="y")
for method in ("regression", "entropy"):
    print(postmatch.analyze(pandas.read_csv("panel.csv"), **keys, method=method).effects.std_error[0])
"""


def test_a_method_an_estimator_and_a_table_are_one_file_each(code, tmp_path):
    own = shutil.copytree(code, tmp_path / "checkout")
    guide = (CHECKOUT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"Write `(src/\S+)`.*?```python\n(.*?)```", guide, re.DOTALL):
        (own / name).write_text(text, encoding="utf-8")
    project = Project(tmp_path / "study", own).create()
    project.write_study(matching={"method": "ranks"}, data={"outcomes": ["y"]})

    assert project.run().jobs["spread"] == 1
    effects, spread = (pd.read_csv(project.output / f"tables/{name}.csv") for name in ("effects", "spread"))
    assert spread.most.item() == pytest.approx(effects.estimate[effects.level == "cohort"].max(), rel=1e-12)
    page = (project.output / "report.html").read_text(encoding="utf-8")
    assert "distance in the ranks of x1 and x2" in page
    assert "The range of the cohorts" in page
    in_python = float(project.execute([sys.executable, "-c", IN_PYTHON]).stdout)
    assert abs(in_python - spread.most.item()) < 1e-12
    # Without covariates, every weighting estimator is the same difference of means.
    own_error, known = map(float, project.execute([sys.executable, "-c", ESTIMATOR]).stdout.split())
    assert own_error == pytest.approx(known, rel=1e-10)
    conformance = [CHECKOUT / "tests/statistics/test_conformance.py", "-k", "regression"]
    subprocess.run([sys.executable, "-m", "pytest", *conformance], env=project.env, check=True)
