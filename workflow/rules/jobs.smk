# A named rule for the matching, for each stage in postmatch.results.stages, and for the reports.
# `snakemake --list-rules` shows what each reads and writes.
for rule_name, rule_docstring in JOB_RULES.items():

    rule:
        name:
            rule_name
        input:
            {"tables": table_parts, "stacked": reported_matches}.get(rule_name, job_inputs),
        output:
            result(rule_name),
        log:
            workspace.log(rule_name),
        params:
            command=workspace.command(rule_name),
        threads: workspace.request(rule_name, "threads")
        resources:
            mem_mb=workspace.request(rule_name, "mem_mb"),
            runtime=workspace.request(rule_name, "runtime"),
        shell:
            STEP

    if not workspace.is_module:  # There the rule may have another name, or be left out.
        workflow.get_rule(rule_name).docstring = rule_docstring
