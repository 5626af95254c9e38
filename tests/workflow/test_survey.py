"""The people behind a survey's means reach the jobs, and the cache notices them."""

import pandas as pd
import pytest

STEP = {"collapse": {"by": ["unit", "year"]}}


def test_people_who_leave_the_means_alone_still_change_the_error(fresh):
    means = pd.DataFrame({"unit": [1, 1, 2, 2], "year": [2001, 2002] * 2, "y": [1, 4, 2, 3]})
    data = {"unit": "unit", "time": "year", "cohort": "start", "outcomes": ["y"]}
    fresh.write_study(prepare=[STEP], data=data, matching={"covariates": []})
    for spread in (1, 2):
        people = pd.concat(means.assign(y=means.y + sign * spread) for sign in (1, -1))
        people.assign(start=(people.unit == 1) * 2002).to_csv(fresh.folder / "panel.csv", index=False)
        fresh.run()
        row = pd.read_csv(fresh.output / "tables/effects.csv").iloc[0]
        assert (row.estimate, row.std_error) == pytest.approx((2, 2 * spread))
    assert "Their means are of 8 people" in (fresh.output / "report.html").read_text(encoding="utf-8")
