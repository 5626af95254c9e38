"""What a page says, against the tables of the same run."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from panels import KEYS, staggered_panel

import postmatch
from postmatch.findings.alternatives import disagreements
from postmatch.inference.estimates import BY_CONSTRUCTION
from postmatch.report import latex, pdf
from postmatch.report.exhibits import PageTable, Row
from postmatch.report.sections import answer, effects, findings, practice, quality, size, verdict
from postmatch.report.templating import environment, render
from postmatch.report.view import StudyView
from postmatch.simulation.designs import DESIGNS
from postmatch.simulation.page import GROUPS, write_simulation


@pytest.fixture(scope="module")
def uneven():
    """Beside a large cohort, one of a single unit and one of two that nearly agree in x1."""
    frame = staggered_panel(150, cohorts=(2004,))
    one, two, three = frame["unit"][frame["first_treated"] == 0].unique()[:3]
    for unit, start, x1 in ((one, 2003, 0.1), (two, 2005, 0.5), (three, 2005, 0.5001)):
        frame.loc[frame["unit"] == unit, ["first_treated", "x1"]] = [start, x1]
    frame["y"] += 100
    frame["kind"] = np.where(frame["unit"] % 2, "odd", "even")
    keywords = {"covariates": ["x1", "x2"], "subgroups": ["kind"], "labels": {"x1": "A_very_long_name" * 3}}
    alternatives = {"same": {"neighbors": 1}, "impossible": {"anticipation": 5}}
    return postmatch.analyze(frame, **KEYS, **keywords, alternatives=alternatives)


@pytest.fixture(scope="module")
def outcome(uneven):
    return StudyView(uneven.results).outcomes[0]


def test_the_verdict_the_love_plot_and_the_alternatives_give_one_imbalance(uneven, outcome):
    largest = uneven.alternatives["max_abs_smd"][0]
    assert uneven.balance["smd"].abs().max() > 100 * largest
    figure = quality.exhibits(outcome)["love-plot"]
    (after,) = (line for line in figure.drawing.figure().axes[0].lines if line.get_marker() == "o")
    assert after.get_xdata().max() == pytest.approx(largest)
    for text in (figure.alt, verdict.balance(outcome).text):
        assert f"{largest:.2f} after" in text


def test_only_a_corrected_row_is_called_corrected(outcome):
    shown = practice.exhibits(outcome)
    table = shown["specifications"]
    corrected = [group[0].cells[0] for group in table.groups(False) if "bias-corrected" in repr(group)]
    assert corrected == ["Cohort 2004"]
    assert "For 2 cohorts they are too few" in table.note
    legend = shown["naive-intervals"].drawing.figure().legends[0]
    assert "Reported" in [text.get_text() for text in legend.get_texts()]


def test_the_verdict_accounts_for_every_alternative(uneven, outcome):
    text = verdict.other_designs(outcome).text
    total, *parts = map(
        int, re.search(r"Of (\d+) alternatives, (\d+) .* Another (\d+) .* (\d+) cannot", text).groups()
    )
    assert total == sum(parts) == len(uneven.alternatives) - 1
    assert parts[2] == uneven.alternatives["estimate"].isna().sum()


def test_the_top_of_the_page_counts_the_warnings(tmp_path):
    frame = staggered_panel(100, never_share=0.84)
    result = postmatch.analyze(frame, **KEYS, alternatives=False, sensitivity=False)
    warnings, outcome = result.findings.query("severity == 'warning'"), StudyView(result.results).outcomes[0]
    top = result.report(tmp_path / "report.html").read_text(encoding="utf-8").partition("</header>")[0]
    assert len(warnings) > 1
    assert f">{len(warnings)} warnings" in top
    assert "Few units or clusters: 2 cohorts." in findings.sorted_for(outcome).cohort_line


def test_a_percentage_says_what_it_assumes_unless_the_study_settles_it(uneven, outcome):
    assert "If the outcome is an amount, and no log" in size.sentence(outcome)
    report = uneven.study.report.model_copy(update={"percentages": {"y": "baseline"}})
    stated = replace(uneven.results, study=uneven.study.model_copy(update={"report": report}))
    assert "If" not in size.sentence(StudyView(stated).outcomes[0])


def test_rows_that_are_zero_by_construction_say_so(uneven):
    def forced(table, rows):
        table = table.copy()
        table.loc[
            rows,
            table.columns.intersection(
                ["std_error", "p_value", "conf_low", "conf_high", "band_low", "band_high"]
            ),
        ] = np.nan
        table.loc[rows, ["estimate", "note"]] = [0.0, BY_CONSTRUCTION]
        return table

    tables = dict(uneven.results.tables)
    tables["effects"] = forced(tables["effects"], tables["effects"]["phase"] == "pre")
    tables["pretrends"] = forced(tables["pretrends"], tables["pretrends"].index)
    outcome = StudyView(replace(uneven.results, tables=tables)).outcomes[0]
    figure, shown, check = answer.event_study(outcome), effects.exhibits(outcome), verdict.drift(outcome)
    legend = [text.get_text() for text in figure.drawing.figure().legends[0].get_texts()]
    assert legend == ["Zero by construction", "After", "Uniform band"]
    assert shown["event-effects"].rows[0].cells[1] == "0‡"
    assert "no variation" not in shown["event-effects"].note
    assert check.state == "unchecked"
    for text in (figure.note, shown["event-effects"].note, shown["pretrends"].reason, check.text):
        assert "zero by construction" in text.lower()


def test_a_disagreeing_alternative_says_how_many_it_keeps():
    rows = pd.DataFrame(
        {"alternative": ["reported", "entropy"], "estimate": [4.0, 20.0], "n_treated": [87, 14]}
    )
    rows = rows.assign(outcome="y", std_error=1.0, df=np.nan, max_abs_smd=0.0, difference_std_error=1.0)
    rows = rows.eval("conf_low = estimate - 2\nconf_high = estimate + 2\ndifference = estimate - 4")
    (found,) = disagreements(rows, by_episodes=True)
    assert found["message"].endswith("It describes 14 episodes, and this design 87.")
    (found,) = disagreements(rows.assign(n_treated=87))
    assert "describes" not in found["message"]


def test_latex_keeps_our_marks_and_stays_within_the_page(uneven, publish, typeset_latex):
    folder = publish(uneven.results).folder / "latex"
    rows = [
        Row([f"A name of many words that has to wrap {n}", *["−12,345.6 to 12,345.6"] * 4]) for n in range(30)
    ]
    wide = PageTable("Wide and long", ["Name", *["Interval"] * 4], rows, note="A note. " * 90)
    (folder / "wide.tex").write_text(latex.table(wide, None, "wide"), encoding="utf-8")
    text = typeset_latex(folder.glob("*.tex"))
    assert "†" in text
    assert "U+" not in text


def test_a_pdf_says_which_characters_it_lacks(tmp_path, read_pdf):
    def write(title):
        jinja = environment()
        page = jinja.from_string('{% extends "base.html" %}{% block content %}{{ words }}{% endblock %}')
        (tmp_path / "print.html").write_text(render(jinja, page, for_print=True, words=title), "utf-8")
        return read_pdf(tmp_path).pages[0].extract_text().replace("\0", "")

    assert "lacks" not in write("Earnings")
    # No font has a code point that Unicode leaves unassigned.
    assert "The PDF lacks 1 character" in write("Earnings \u0378")
    assert "no font" in pdf.write_pdf(tmp_path / "print.html", tmp_path / "report.pdf")


def test_the_simulation_page_has_a_section_for_every_group(tmp_path):
    designs = {design.group: name for name, design in DESIGNS.items()}
    rows = pd.DataFrame({"group": list(designs), "design": list(designs.values()), "estimator": "overall"})
    figures = dict.fromkeys(
        ("bias", "std_dev", "mean_std_error", "error_ratio", "length_ratio", "coverage"), 1.0
    )
    targets = rows.assign(statistic="bias", value=1.0, low=0.0, high=2.0, met=True)
    write_simulation({"simulation": rows.assign(draws=1, **figures), "targets": targets}, 0, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert set(re.findall(r'<section id="(\w+)"', page)) == {"verdict", *GROUPS}
