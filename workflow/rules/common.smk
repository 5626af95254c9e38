import sys

try:
    from postmatch.pipeline.cache import KEY_PATTERN, result_name
    from postmatch.pipeline.files import read_json
    from postmatch.pipeline.rules import JOB_RULES
    from postmatch.pipeline.snakefile import Workspace
except ModuleNotFoundError as error:
    sys.exit(f"Error: {error}. Run `make install`, and then `source .venv/bin/activate`.")

workspace = Workspace(workflow, config)

COMMAND = workspace.command
# `exec` makes the step a child of Snakemake, $PPID, so that it notices when Snakemake is killed.
STEP = (
    "exec {COMMAND:q} {rule} {wildcards.key}"
    " --threads {threads} --log {log:q} --parent $PPID"
)


wildcard_constraints:
    key=KEY_PATTERN,


def result(rule):
    return result_name(rule, "{key}")


def job_inputs(wildcards):
    # A result's name covers all that it depends on, so the age of its inputs means nothing.
    return [ancient(path) for path in workspace.inputs(wildcards.key)]


def table_parts(wildcards):
    manifest = checkpoints.clean.get(key=workspace.cache.job(wildcards.key)["clean"]).output[0]
    return [ancient(path) for path in (manifest, *read_json(Path(manifest))["parts"])]
