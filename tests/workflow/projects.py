"""A user's folder with a small study, run through the real command line."""

import copy
import os
import re
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import yaml
from panels import KEYS, staggered_panel

import postmatch
from postmatch.results.stages import STAGES

CHECKOUT = Path(__file__).parents[2]
STUDY = {
    "title": "First title",
    "data": {"path": "panel.csv", **KEYS, "outcomes": ["y", "y3"]},
    "matching": {"covariates": ["x1", "x2"]},
    "report": {"formats": ["html"]},
}
PER_OUTCOME = Counter(name for name, stage in STAGES.items() if stage.needs == "outcomes")
DESCRIPTION = Counter(name for name, stage in STAGES.items() if stage.needs == "matches")
REPORTING = Counter(["tables", "html", "publish"])
EVERYTHING = Counter(clean=1, match=2) + PER_OUTCOME + DESCRIPTION + REPORTING


def reading(section):
    """A job of each stage with a rule that reads this section of the study."""
    return Counter(name for name in PER_OUTCOME + DESCRIPTION if section in STAGES[name].reads)


@dataclass
class Finished:
    status: int
    stdout: str
    stderr: str

    @property
    def jobs(self):
        """How many jobs of each rule ran, by postmatch's lines or by Snakemake's own."""
        ours = re.findall(r"^\S+ (\w+) done", self.stderr, re.MULTILINE)
        return Counter(ours or re.findall(r"^Finished jobid.*Rule: (?!all)(\w+)", self.stderr, re.MULTILINE))


class Project:
    """`code` is a copy of the checkout, which a test may change."""

    def __init__(self, folder, code):
        self.folder, self.code = folder, code
        self.output = folder / "results" / "study"
        self.env = os.environ | {"PYTHONPATH": str(code / "src")}

    def create(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        panel = staggered_panel(80, years=range(2001, 2006), cohorts=(2003, 2004), n_outcomes=3)
        panel.round(4).to_csv(self.folder / "panel.csv", index=False)
        self.write_study()
        return self

    def write_study(self, name="study", **changes):
        study = copy.deepcopy(STUDY)
        for key, value in changes.items():
            study[key] = study.get(key, {}) | value if isinstance(value, dict) else value
        (self.folder / f"{name}.yaml").write_text(yaml.safe_dump(study, sort_keys=False))

    def edit_panel(self, edit):
        edit(pd.read_csv(self.folder / "panel.csv")).to_csv(self.folder / "panel.csv", index=False)

    def command(self, *flags, study="study.yaml"):
        return [sys.executable, "-m", "postmatch", "run", study, *flags]

    def execute(self, command, status=0, **options):
        done = subprocess.run(
            command, cwd=self.folder, env=self.env, capture_output=True, text=True, timeout=600, **options
        )
        assert done.returncode == status, done.stderr
        return Finished(done.returncode, done.stdout, done.stderr)

    def run(self, *flags, study="study.yaml", **options):
        return self.execute(self.command(*flags, study=study), **options)

    def snakemake(self, *flags, **options):
        snakefile = ["--snakefile", str(self.code / "Snakefile")]
        return self.execute(
            [sys.executable, "-m", "snakemake", *snakefile, "--cores", "2", *flags], **options
        )

    def start(self, *flags):
        """A run in a process group of its own, whose progress lines are on `stderr`."""
        return subprocess.Popen(
            self.command(*flags),
            cwd=self.folder,
            env=self.env,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def published(self, pattern="**/*", output=None):
        """The contents of the results, without the cache and the logs."""
        output = output or self.output
        names = (path.relative_to(output) for path in output.glob(pattern) if path.is_file())
        return {
            name.as_posix(): (output / name).read_bytes()
            for name in names
            if name.parts[0] not in ("work", "logs") and not name.parts[0].startswith(".")
        }

    def tables(self, output=None):
        tables = self.published("tables/*.csv", output)
        assert "tables/effects.csv" in tables
        return tables

    def assert_tables_are_those_of_analyze(self):
        """Against a fresh analysis in memory, which has no cache to go stale."""
        from postmatch.report.export import write_tables

        study = yaml.safe_load((self.folder / "study.yaml").read_text())
        keywords = study["data"] | study["matching"] | study.get("estimation", {})
        frame = pd.read_csv(self.folder / keywords.pop("path"))
        tables = postmatch.analyze(frame, **keywords).results.tables
        expected = write_tables(dict(tables), self.folder / "expected")
        assert self.tables() == {f"tables/{path.name}": path.read_bytes() for path in expected}


def script(path: Path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)
    return path
