"""Random steps on a file of each format, against the same steps in pandas on a clean table."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from postmatch.panel.loading import build_panel, load_panel
from postmatch.study.loading import study_from_keywords

from .checks import KEYS, rows

CODE = -99
STUDY = KEYS | {"covariates": ["x"], "cluster": "state"}
# Two states share a name, and one has none.
LABELS = {"state": {1: "Lake", 2: "Lake", 3: "Pike", 4: "Ada"}}


def aligned(frame, path):
    path.write_text(frame.to_string(header=False, index=False, na_rep="."))
    return {"column_names": [*frame]}


def labelled(write, frame, path):
    write(frame, str(path), variable_value_labels=LABELS)


FORMATS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "semicolons.csv": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "commas.tsv.gz": lambda frame, path: frame.to_csv(path, index=False, sep="\t", decimal=",", na_rep="NA"),
    "aligned.dat": aligned,
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": partial(labelled, pyreadstat.write_dta),
    "sav": partial(labelled, pyreadstat.write_sav),
    "por": lambda frame, path: pyreadstat.write_por(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "feather": lambda frame, path: frame.to_feather(path),
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "rda": lambda frame, path: rdata.write_rda(path, {"panel": frame}),
}


def saved(frame, folder, name, kind):
    """The keys that read the frame back. Its blank measurements are written as a code."""
    measured = [column for column in frame if column[0] in "yp"]
    path = folder / f"{name}.{kind}"
    keys = FORMATS[kind](frame.fillna(dict.fromkeys(measured, CODE)).reset_index(drop=True), path)
    return {"path": path, "missing": dict.fromkeys(measured, CODE), **(keys or {})}


class Steps:
    """Each method gives a step, and does the same to `clean`."""

    def __init__(self, clean, rng, folder, kind):
        self.clean, self.rng, self.folder, self.kind = clean, rng, folder, kind

    def keep(self):
        self.clean = self.clean[self.clean.y.gt(12) | self.clean.t.eq(2001)]
        return {"keep": "y > 12 | t == 2001"}

    def derive(self):
        clean = self.clean
        first = clean.u.map(clean[clean.t == 2001].set_index("u").y)
        choices = {
            "log(y + 1) * 9": np.log(clean.y + 1) * 9,
            "ifelse(state == 2, y * 2, y)": clean.y.mask(clean.state == 2, clean.y * 2),
            "y + group_mean(y, state, t)": clean.y + clean.groupby(["state", "t"]).y.transform("mean"),
            "max(y, at(y, 2001))": np.maximum(clean.y, first),
        }
        expression = str(self.rng.choice([*choices]))
        self.clean = clean.assign(y=choices[expression])
        return {"derive": {"y": expression}}

    def join(self):
        other = pd.DataFrame({"state": [5, 4, 3, 2, 1], "p": self.rng.uniform(1, 2, 5).round(2)})
        other.loc[self.rng.integers(5), "p"] = np.nan
        self.clean = self.clean.merge(other, how="left").eval("x = x * p").drop(columns="p")
        keys = saved(other, self.folder, "other", self.kind)
        return [{"join": {"by": "state", **keys}}, {"derive": {"x": "x * p"}}]

    def fill(self):
        every = pd.MultiIndex.from_product(
            [self.clean.u.unique(), sorted(self.clean.t.unique())], names=[*"ut"]
        )
        full = self.clean.assign(seen=1.0).set_index([*"ut"]).reindex(every).reset_index()
        full.loc[full.seen.isna(), "y"] = 0
        full[["g", "state", "seen"]] = full.groupby("u")[["g", "state", "seen"]].ffill()
        self.clean = full.dropna(subset="seen").drop(columns="seen")
        return {"fill": {"zero": "y", "carry": "state"}}

    def collapse(self):
        groups = self.clean.assign(u=self.clean.u // 2).groupby([*"ut"], as_index=False)
        self.clean = groups.agg({"g": "first", "state": "first", "x": "mean", "y": "mean"})
        return [{"derive": {"u": "floor(u / 2)"}}, {"collapse": {"by": ["u", "t"]}}]


def random_study(seed, folder, kind):
    """The keys of a study of files, its steps, and the clean table that they should come to."""
    rng = np.random.default_rng([seed, [*FORMATS].index(kind)])
    clean = rows(range(2001, 2006), range(20), y=rng.uniform(10, 30, 100).round(2))
    clean = clean.assign(state=clean.u // 4 + 1, x=rng.normal(size=20).round(2).repeat(5))
    clean = clean.assign(g=clean.state.map({1: 2003, 3: 2004}), y=clean.y.mask(rng.random(100) < 0.1))
    raw, steps = clean.sample(frac=1, random_state=seed), []
    if seed % 2:
        wide = clean.pivot(index="u", columns="t", values="y").add_prefix("y").rename_axis(columns=None)
        raw = clean.groupby("u")[["state", "g", "x"]].first().join(wide).reset_index()
        steps = [{"reshape": {"unit": "u", "time": "t", "stubs": ["y"]}}]
    twin = Steps(clean, rng, folder, str(rng.choice([*FORMATS])))
    for name in rng.permutation(["keep", "derive", "derive", "join", "fill", "collapse"])[:4]:
        step = getattr(twin, name)()
        steps += step if isinstance(step, list) else [step]
    return STUDY | saved(raw, folder, "data", kind), steps, twin.clean


def assert_alike(panel, expected, tolerance):
    assert (panel.units.tolist(), panel.periods) == (expected.units.tolist(), expected.periods)
    assert (panel.start.tolist(), panel.drops) == (expected.start.tolist(), expected.drops)
    assert panel.cluster.tolist() == expected.cluster.tolist()
    np.testing.assert_array_equal(panel.absent, expected.absent)
    np.testing.assert_allclose(panel.outcomes["y"], expected.outcomes["y"], rtol=tolerance)
    np.testing.assert_allclose(panel.columns["x"].values, expected.columns["x"].values, rtol=tolerance)


@pytest.mark.parametrize("kind", FORMATS)
def test_steps_on_a_file_equal_pandas_on_a_clean_table(tmp_path, kind, seeds=range(4)):
    for seed in seeds:
        keys, steps, clean = random_study(seed, tmp_path, kind)
        panel = load_panel(study_from_keywords(prepare=steps, **keys))
        expected = build_panel(clean, study_from_keywords(**STUDY))
        assert_alike(panel, expected, 1e-12)
        kinds, codes = [next(iter(step)) for step in steps], [finding.code for finding in panel.findings]
        if "keep" in kinds and "fill" in kinds[kinds.index("keep") :]:
            codes = [code for code in codes if code != "dropped_rows_filled"]
        assert codes == [finding.code for finding in expected.findings]


IDLE = [
    {"keep": "u >= 0"},
    {"derive": {"unused": "log(x - 99)", "later": "first(unused > 0)"}},
    {"derive": {"y": "y", "g": "g", "state": "state"}},
    {"derive": {"y": "y * 1", "x": "ifelse(u >= 0, x, 0)"}},
    {"join": {"frame": pd.DataFrame({"u": [0, 77], "note": ["a", "b"]}), "by": "u"}},
    {"collapse": {"by": ["u", "t"]}},
]


@pytest.mark.parametrize("kind", FORMATS)
def test_a_step_that_changes_nothing_changes_no_result_and_no_finding(tmp_path, kind, seeds=range(2)):
    def read(keys, steps):
        panel = load_panel(study_from_keywords(prepare=steps, **keys))
        return panel, {
            (one.code, re.sub(r"Step \d+|(line|row) \d+|the group of ", "", one.message).lower())
            for one in panel.findings
        }

    for seed in seeds:
        keys, steps, _ = random_study(seed, tmp_path, kind)
        if seed % 2 == 0:  # With its code unlisted, and no other step.
            keys, steps = keys | {"missing": []}, []
        expected, findings = read(keys, steps)
        assert steps or "possible_missing_code" in dict(findings)
        for idle in IDLE:
            at = np.random.default_rng(seed).integers(seed % 2, len(steps) + 1)
            panel, found = read(keys, [*steps[:at], idle, *steps[at:]])
            assert_alike(panel, expected, 0)
            assert found == findings
