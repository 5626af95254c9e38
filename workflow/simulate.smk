# Seeded batches of simulated panels, then a report. `postmatch simulate` starts this workflow.
# File names hold the code's digest and the seed, so a batch is reused exactly when it is still valid.
import sys

PYTHON = sys.executable
STEP = "exec {PYTHON:q} -P -m postmatch.pipeline.simulation_steps"


wildcard_constraints:
    design=r"[a-z0-9-]+",
    first=r"\d+",
    end=r"\d+",


rule all:
    input:
        config["report"],


rule draws:
    """One batch of one design's draws."""
    output:
        config["batches"] + "/{design}_{first}_{end}.npy",
    params:
        seed=config["seed"],
        code=config["code"],
    resources:
        mem_mb=1000,
        runtime=20,
    shell:
        STEP + " draws {output:q} {params.code} {params.seed} {wildcards.design} {wildcards.first} {wildcards.end}"


rule simulation_report:
    """The tables of bias and coverage, and the report on them."""
    input:
        config["inputs"],
    output:
        config["report"],
    params:
        seed=config["seed"],
        code=config["code"],
    resources:
        mem_mb=1000,
        runtime=10,
    shell:
        STEP + " report {output:q} {params.code} {params.seed} {input:q}"
