"""What the rules of released workflows import or run. A user may have copied them into their own."""

import pkgutil

import pytest


@pytest.mark.parametrize(
    "name",
    [
        "cache:KEY_PATTERN",
        "cache:result_name",
        "files:read_json",
        "module:RESULTS",
        "rules:JOB_RULES",
        "simulation_steps:draws",
        "snakefile:Workspace",
        "snakefile:open_workspace",
        "steps:main",
    ],
)
def test_a_released_import_path_still_leads_somewhere(name):
    assert pkgutil.resolve_name(f"postmatch.pipeline.{name}")
