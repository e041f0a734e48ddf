"""A user's own file, through the command line's stages as cached jobs. See docs/your-data.md."""


wildcard_constraints:
    analysis="[A-Za-z0-9][A-Za-z0-9_-]*",
    shard=r"\d+",


rule analysis_read:
    """Read and check the columns that the analysis names."""
    input:
        file=lambda wildcards: ancient(analysis_file(wildcards)),
        memory=str(MEMORY),
    output:
        analysis_artifact("read"),
    log:
        f"{RESULTS}/logs/analyses/{{analysis}}/read.log",
    params:
        analysis=analysis_settings("read"),
        content=lambda wildcards: fingerprint([analysis_file(wildcards)]),
        code=analysis_code("read"),
    threads: 1
    resources:
        mem_mb=analysis_needs("mem_mb"),
        runtime=analysis_needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/analysis_stage.py"


rule analysis_grow:
    """Grow one shard of the forest's trees."""
    input:
        earlier=[analysis_artifact("read")],
        kernels=COMPILED,
    output:
        analysis_artifact("grow.{shard}"),
    log:
        f"{RESULTS}/logs/analyses/{{analysis}}/grow.{{shard}}.log",
    params:
        analysis=analysis_settings("fit"),
        code=analysis_code("grow"),
        n_shards=analysis_needs("shards"),
    threads: analysis_needs("threads")
    resources:
        mem_mb=analysis_needs("mem_mb"),
        runtime=analysis_needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/analysis_stage.py"


rule analysis_estimate:
    """Join the shards, estimate the leaves honestly and prune them."""
    input:
        earlier=lambda wildcards: [analysis_artifact("read", wildcards.analysis), *analysis_shards(wildcards)],
    output:
        analysis_artifact("estimate"),
    log:
        f"{RESULTS}/logs/analyses/{{analysis}}/estimate.log",
    params:
        analysis=analysis_settings("fit"),
        code=analysis_code("estimate"),
    threads: analysis_needs("threads")
    resources:
        mem_mb=analysis_needs("mem_mb"),
        runtime=analysis_needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/analysis_stage.py"


rule analysis_aggregate:
    """Combine the trees."""
    input:
        earlier=[analysis_artifact("estimate")],
    output:
        analysis_artifact("aggregate"),
    log:
        f"{RESULTS}/logs/analyses/{{analysis}}/aggregate.log",
    params:
        analysis=analysis_settings("aggregate"),
        code=analysis_code("aggregate"),
    threads: analysis_needs("threads")
    resources:
        mem_mb=analysis_needs("mem_mb"),
        runtime=analysis_needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/analysis_stage.py"


rule analysis_cross_fit:
    """Learn the nuisances out of fold and solve the score."""
    input:
        earlier=[analysis_artifact("read")],
    output:
        analysis_artifact("cross_fit"),
    log:
        f"{RESULTS}/logs/analyses/{{analysis}}/cross_fit.log",
    params:
        analysis=analysis_settings("fit"),
        code=analysis_code("cross_fit"),
    threads: analysis_needs("threads")
    resources:
        mem_mb=analysis_needs("mem_mb"),
        runtime=analysis_needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/analysis_stage.py"


rule analysis_bootstrap:
    """Resample the forest or the score."""
    input:
        earlier=analysis_fit,
    output:
        analysis_artifact("bootstrap"),
    log:
        f"{RESULTS}/logs/analyses/{{analysis}}/bootstrap.log",
    params:
        analysis=analysis_settings("bootstrap"),
        code=analysis_code("bootstrap"),
    threads: analysis_needs("threads")
    resources:
        mem_mb=analysis_needs("mem_mb"),
        runtime=analysis_needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/analysis_stage.py"


rule analysis_summarize:
    """Compute the intervals, averages and diagnostics."""
    input:
        earlier=analysis_results,
    output:
        analysis_artifact("summarize"),
    log:
        f"{RESULTS}/logs/analyses/{{analysis}}/summarize.log",
    params:
        analysis=analysis_settings("summarize"),
        code=analysis_code("summarize"),
    threads: analysis_needs("threads")
    resources:
        mem_mb=analysis_needs("mem_mb"),
        runtime=analysis_needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/analysis_stage.py"


# One rule for each analysis, as the files that it writes depend on `export`.
for name in ANALYSES:

    rule:
        name:
            f"analysis_report_{name}"
        input:
            earlier=analysis_artifact("summarize", name),
        output:
            analysis_outputs(name),
        log:
            f"{RESULTS}/logs/analyses/{name}/report.log",
        params:
            analysis=ANALYSES[name].up_to("report"),
            code=code("analysis_report", *TOPIC_CODE),
        resources:
            mem_mb=analysis_job(name, "mem_mb"),
            runtime=10,
        conda:
            ENVIRONMENT
        script:
            "../scripts/analysis_report.py"


rule analyses:
    """The report and the estimates of every entry of `analyses:`."""
    input:
        [path for name in ANALYSES for path in analysis_outputs(name)],


DEFAULT_TARGETS.extend(rules.analyses.input)
