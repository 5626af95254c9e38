# What joins the workflow to one that uses it as a module.
from postmatch.pipeline.module import RESULTS


checkpoint inputs:
    """Wait for the data, whose contents name the other jobs."""
    localrule: True
    input:
        workspace.data,
        workspace.asked,
    output:
        touch(workspace.ready),


def publication(wildcards):
    checkpoints.inputs.get()
    return workspace.publication()


rule published:
    """Offer a published file to other rules. `update` keeps Snakemake from deleting it first."""
    localrule: True
    input:
        workspace.data,
        publication,
    output:
        update(workspace.output + "/{result}"),
    wildcard_constraints:
        result=RESULTS,
    shell:
        "test -e {output:q} || {{ echo Error: this study does not write {output:q}. >&2; exit 1; }}"
