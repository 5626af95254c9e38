checkpoint clean:
    """Read and check the data, and plan the other jobs: only now are the cohorts known."""
    output:
        result("clean"),
    log:
        workspace.log("clean"),
    params:
        command=workspace.command("clean"),
    threads: workspace.request("clean", "threads")
    resources:
        mem_mb=workspace.request("clean", "mem_mb"),
        runtime=workspace.request("clean", "runtime"),
    shell:
        STEP
