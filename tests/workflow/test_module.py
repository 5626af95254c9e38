"""The workflow inside a user's own."""

import json
import re
import sys
from collections import Counter

import pandas as pd
import pytest
import yaml
from workflow.projects import EVERYTHING, STUDY

pytestmark = pytest.mark.xdist_group("workflow-module")

SNAKEFILE = """
from postmatch import snakefile_path

configfile: "mine.yaml"

rule all:
    input: "copy of effects.csv"

rule data:
    input: "panel.csv"
    output: "made/my panel.csv"
    shell: "cp {{input:q}} {{output:q}}"

module postmatch:
    snakefile: snakefile_path()
    {settings}

use rule * from postmatch as did_*

rule mine:
    input: "my results/tables/effects.csv"
    output: "copy of effects.csv"
    shell: "cp {{input:q}} {{output:q}}"
"""


def write(project, settings='config: config["did"]', **changes):
    study = STUDY | {"output": "my results", "data": STUDY["data"] | {"path": "made/my panel.csv"}} | changes
    (project.folder / "mine.yaml").write_text(yaml.safe_dump({"did": study, "other": 1}))
    text = SNAKEFILE.format(settings=settings)
    if not (path := project.folder / "Snakefile").exists():
        path.write_text(text)


def snakemake(project, *flags, **options):
    return project.execute([sys.executable, "-m", "snakemake", "--cores", "2", *flags], **options)


def test_a_users_rule_makes_the_data_and_another_reads_the_effects(fresh, finished):
    copy, output = fresh.folder / "copy of effects.csv", fresh.folder / "my results"
    write(fresh)
    ours = Counter({f"did_{rule}": n for rule, n in EVERYTHING.items()})
    assert snakemake(fresh).jobs == ours + Counter(["data", "did_inputs", "did_published", "mine"])
    assert fresh.tables(output) == finished.tables()
    assert copy.read_bytes() == finished.tables()["tables/effects.csv"]
    assert "Nothing to be done" in snakemake(fresh).stderr

    # No input is newer, and Snakemake is told to look at nothing else.
    write(fresh, title="Second title")
    jobs = snakemake(fresh, "--rerun-triggers", "mtime").jobs
    assert jobs == Counter(["did_html", "did_publish", "did_published", "mine"])
    assert json.loads((output / "provenance.json").read_text())["study"]["title"] == "Second title"

    # Back to the same study by way of another target, which changes the file behind Snakemake's back.
    write(fresh, title="Third title")
    snakemake(fresh, "did_all")
    write(fresh, title="Second title")
    assert snakemake(fresh).jobs["did_publish"] == 1

    before = pd.read_csv(copy).query("outcome == 'y'").estimate
    fresh.edit_panel(lambda panel: panel.eval("y = 2 * y"))
    assert snakemake(fresh).jobs["did_match"] == 0
    assert pd.read_csv(copy).query("outcome == 'y'").estimate.tolist() == pytest.approx(list(2 * before))
    assert not list(output.glob("edited-*"))


def test_a_study_file_serves_as_the_config(finished):
    write(finished, 'config: {"study": "study.yaml"}')
    jobs = snakemake(finished, "did_all").jobs
    assert jobs["did_html"] == 1
    assert not jobs.keys() & {"did_clean", "did_match", "did_estimate"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [("", "needs a study"), ('config: config["did"]\n    prefix: "other"', "no `prefix`")],
    ids=["no config", "prefix"],
)
def test_a_module_that_cannot_work_is_refused(fresh, settings, words):
    write(fresh, settings)
    assert words in snakemake(fresh, status=2).stderr


def test_including_the_snakefile_is_refused_with_the_way_to_a_module(fresh):
    text = f'configfile: "study.yaml"\ninclude: {str(fresh.code / "Snakefile")!r}\n'
    (fresh.folder / "Snakefile").write_text(text)
    assert re.search("cannot be included.*module postmatch:", snakemake(fresh, status=2).stderr, re.DOTALL)
    assert not (fresh.folder / "results").exists()
