rule publish:
    """Move the finished results into the output folder, and drop what the cache no longer needs."""
    localrule: True
    input:
        job_inputs,
    output:
        result("publish"),
    log:
        workspace.log("publish"),
    params:
        command=workspace.command("publish"),
    shell:
        STEP
