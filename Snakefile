# From a panel file to a report. docs/workflow.md describes the rules and the cache.
#
#   snakemake --cores 2                           runs the example, config/config.yaml
#   snakemake --cores 2 --configfile STUDY.yaml   runs your study
#
# Another workflow can use this one as a module.


include: "workflow/rules/common.smk"
include: "workflow/rules/clean.smk"
include: "workflow/rules/jobs.smk"
include: "workflow/rules/publish.smk"


if workspace.is_module:

    include: "workflow/rules/module.smk"

else:

    onsuccess:
        workspace.on_success()

    onerror:
        workspace.on_error(log)


rule all:
    input:
        workspace.target,
