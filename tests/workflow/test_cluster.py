"""Submitting jobs: really, through cluster-generic, and to stand-ins for Slurm's commands."""

import json
import os
import shlex
import sys
from collections import Counter

import pytest
from workflow.projects import EVERYTHING, script

pytestmark = pytest.mark.xdist_group("workflow-cluster")

SBATCH = """#!{python}
# Records its arguments and runs the job at once. The first job is made to run out of memory.
import json, pathlib, subprocess, sys

here, arguments = pathlib.Path(__file__).parent, sys.argv[1:]
with open(here / "submitted", "a") as submitted:
    print(json.dumps(arguments), file=submitted)
number = len((here / "submitted").read_text().splitlines())
state = "OUT_OF_MEMORY"
if number > 1:
    with open(arguments[arguments.index("--output") + 1].replace("%j", str(number)), "w") as log:
        job = subprocess.run(["sh", "-s"], cwd=arguments[arguments.index("-D") + 1], stdout=log, stderr=log)
    state = "FAILED" if job.returncode else "COMPLETED"
with open(here / "states", "a") as states:
    print(f"{{number}}|{{state}}", file=states)
print(number)
"""
OTHER_COMMANDS = {
    "sacct": 'case "$*" in *JobIdRaw*) cat "$(dirname "$0")/states" ;; esac',
    "sacctmgr": "echo evaluation",
    "scancel": "",
    "scontrol": "echo 'MaxArraySize = 1001'",
    "sinfo": "echo 'short*'",
    "srun": 'while [ "${1#-}" != "$1" ]; do shift; done; exec "$@"',
}


def install_slurm(project):
    folder = project.folder.parent / "slurm"
    script(folder / "sbatch", SBATCH.format(python=sys.executable))
    for name, body in OTHER_COMMANDS.items():
        script(folder / name, f"#!/bin/sh\n{body}\n")
    project.env["PATH"] = f"{folder}{os.pathsep}{project.env['PATH']}"
    return folder / "submitted"


def test_jobs_started_apart_in_a_clean_environment_give_the_local_tables(finished, fresh):
    kept = {"PATH": "/usr/bin:/bin", "PYTHONPATH": str(fresh.code / "src")}
    # OpenBLAS's settings choose its routines, which round the last digit in their own ways.
    for name in {"HOME", "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"} & set(os.environ):
        kept[name] = os.environ[name]
    clean_environment = shlex.join(["env", "-i", *(f"{name}={value}" for name, value in kept.items())])
    script(
        fresh.folder / "submit.sh",
        f"""#!/bin/sh
echo "$1" >>"$(dirname "$0")/submitted"
cd /
{clean_environment} sh "$2" </dev/null >/dev/null 2>&1 &
echo $!
""",
    )
    run = fresh.run(
        *("--executor", "cluster-generic", "--cluster-generic-submit-cmd", "./submit.sh {rule}"),
        *("--jobs", "2", "--seconds-between-status-checks", "1"),
    )
    assert run.jobs == EVERYTHING
    assert Counter((fresh.folder / "submitted").read_text().split()) == EVERYTHING - Counter(["publish"])
    assert fresh.tables() == finished.tables()


def test_the_slurm_profile_asks_for_resources_and_doubles_them_on_a_retry(finished):
    submitted = install_slurm(finished)
    finished.write_study(title="Second title")
    run = finished.run(
        *("--profile", "slurm", "--slurm-init-seconds-before-status-checks", "1"),
        *("--default-resources", "slurm_account=evaluation"),
    )
    assert run.jobs == Counter(["html", "publish"])
    assert "Second title" in (finished.output / "report.html").read_text()

    first, second = (json.loads(line) for line in submitted.read_text().splitlines())

    def value(call, flag):
        return call[call.index(flag) + 1]

    assert value(first, "--comment").startswith("rule_html")
    assert (value(first, "-A"), value(first, "-p")) == ("evaluation", "short")
    assert value(first, "-D") == str(finished.output / "work")
    assert "--cpus-per-task=1" in first
    assert 400 <= int(value(first, "--mem")) < 1000
    assert 10 <= int(value(first, "-t")) < 20
    for flag in ("--mem", "-t"):
        assert int(value(second, flag)) == 2 * int(value(first, flag))
