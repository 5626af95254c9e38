import sys

try:
    from postmatch.pipeline.cache import KEY_PATTERN, read_checked, result_name
    from postmatch.pipeline.rules import JOB_RULES
    from postmatch.pipeline.snakefile import open_workspace
except ModuleNotFoundError as error:
    sys.exit(f"Error: {error}. Run `make install`, and then `source .venv/bin/activate`.")

workspace = open_workspace(workflow, config)

# `exec` makes the step a child of Snakemake, $PPID, so that it notices when Snakemake is killed.
STEP = "exec {params.command:q} --log {log:q} --parent $PPID"


def result(rule):
    return workspace.path(result_name(rule, "{key," + KEY_PATTERN + "}"))


def job_inputs(wildcards):
    # A result's name covers all that it depends on, so the age of its inputs means nothing.
    return [ancient(workspace.path(name)) for name in workspace.inputs(wildcards.key)]


def planned(wildcards, names):
    """The manifest of `clean`, and the files that `names` finds in it."""
    manifest = checkpoints.clean.get(key=workspace.cache.job(wildcards.key)["clean"]).output[0]
    files = map(workspace.path, dict.fromkeys(names(read_checked(Path(manifest)))))
    return [ancient(path) for path in (manifest, *files)]


def table_parts(wildcards):
    return planned(wildcards, lambda manifest: manifest["parts"])


def reported_matches(wildcards):
    return planned(wildcards, lambda manifest: manifest["matches"].values())
