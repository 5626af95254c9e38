"""The report shows the alternatives, leaving one out and the subgroups as their tables have them."""

import re

import numpy as np
from panels import KEYS, staggered_panel

import postmatch
from postmatch.report.sections.alternatives import overview
from postmatch.report.view import StudyView

NAMED = {"<b>tight</b>": {"caliper": 0.3}, "faulty": {"weights": "home"}}


def study(**keys):
    frame = staggered_panel(90, n_outcomes=7)
    frame["state"] = "Zq" + frame.state.astype(str)
    frame["home"] = "Zq" + (frame.unit + frame.year).astype(str)
    frame["kind"] = np.where(frame.unit % 2, "<i>odd</i>", "$even$")
    own = {"covariates": ["x1"], "cluster": "state", "subgroups": "kind", "alternatives": NAMED}
    return postmatch.analyze(frame, **KEYS | own | {"sensitivity": False} | keys)


def test_the_page_has_every_row_and_names_no_cluster(tmp_path):
    result = study()
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    section = page[page.index('<section id="robustness">') : page.index('<section id="practice">')]
    assert section.count("<figure>") == 3
    assert "voids the interval" in section
    for table in (result.alternatives, result.leave_one_out, result.subgroups.query("level == 'overall'")):
        for estimate in table.estimate.dropna():
            assert f">{estimate:.2f}" in section
    assert "&lt;b&gt;tight" in section
    assert not re.search("<b>tight|<i>odd", page)
    assert "Zq" in result.alternatives.set_index("alternative").note["faulty"]
    assert "Zq" not in re.sub(r"base64,[^\"]*", "", page)

    def labels(result, kind):
        return [label.get_text() for label in result.plot(kind).axes[0].get_yticklabels()]

    assert not any("Zq" in label for label in labels(result, "leave-one-out"))
    first = result.leave_one_out.query("kind == 'cluster'").left_out.iloc[0]
    assert labels(study(name_units=True), "leave-one-out")[2] == f"Cluster {first}"
    estimated = result.alternatives.dropna(subset="estimate").set_index("description").estimate
    assert labels(result, "specification-curve")[-1] == estimated.idxmax()


def test_the_overview_of_many_outcomes_gives_each_ones_range():

    result = study(outcomes=["y", "y?"], alternatives=False)
    rows = overview(StudyView(result.results)).rows
    left_out = result.leave_one_out.query("outcome == 'y7'").estimate
    assert len(rows) == 7
    assert rows[-1].cells[3] == f"{left_out.min():.2f} to {left_out.max():.2f}"
