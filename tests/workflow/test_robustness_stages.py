"""Named alternatives and subgroups take other columns through the cache."""

import pandas as pd
import yaml

import postmatch
from postmatch.report.export import write_tables

NAMED = {
    "clustered": {"cluster": "state", "weights": "size"},
    "shorter": {"periods": [2002, 2003, 2004], "covariates": ["x1", "region"], "replace": False},
    "typo": {"exact": "regoin"},
}


def test_the_tables_are_those_of_analyze(fresh):
    fresh.edit_panel(lambda frame: frame.assign(state=frame.state.mask(frame.unit % 9 == 0)))
    fresh.write_study(estimation={"subgroups": ["region", "income"]}, robustness={"alternatives": NAMED})
    fresh.run()
    study = yaml.safe_load((fresh.folder / "study.yaml").read_text())
    keys = study["data"] | study["matching"] | study["estimation"] | study["robustness"]
    result = postmatch.analyze(pd.read_csv(fresh.folder / "panel.csv"), **keys)
    assert result.alternatives.query("alternative in ['clustered', 'shorter']").std_error.count() == 4

    def same(name, frame):
        (path,) = write_tables({name: frame}, fresh.folder / "expected")
        return path.read_bytes() == fresh.tables()[f"tables/{name}.csv"]

    assert same("subgroups", result.subgroups)
    assert same("leave_one_out", result.leave_one_out)
    assert same("alternatives", result.alternatives)
