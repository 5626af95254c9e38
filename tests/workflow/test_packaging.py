"""The routes to an installation agree. `.ci/check-install` runs the example from a real one."""

import tomllib

import yaml
from packaging.requirements import Requirement
from workflow.projects import CHECKOUT

import postmatch

PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
PYPI_NAMES = {"matplotlib-base": "matplotlib", "snakemake-minimal": "snakemake"}


def test_the_conda_environment_has_the_dependencies_of_the_package():
    *packages, pip = yaml.safe_load((CHECKOUT / "environment.yml").read_text())["dependencies"]
    conda = {PYPI_NAMES.get(r.name, r.name): r.specifier for r in map(Requirement, packages)}
    wanted = [*PROJECT["dependencies"], f"python{PROJECT['requires-python']}", "pango", "pip"]
    assert conda == {r.name: r.specifier for r in map(Requirement, wanted)}
    assert pip == {"pip": ["--editable ."]}


def test_the_package_states_one_version():
    citation = yaml.safe_load((CHECKOUT / "CITATION.cff").read_text())
    assert PROJECT["version"] == citation["version"] == postmatch.__version__
