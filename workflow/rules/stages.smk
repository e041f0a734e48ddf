"""The stages that every study passes through. One job holds one chunk of a study's replications."""


wildcard_constraints:
    study="[a-z][a-z0-9_]*",
    chunk=r"\d+",


rule compile_kernels:
    """Fill numba's cache once, before the jobs that need it fan out."""
    output:
        touch(COMPILED),
    log:
        f"{RESULTS}/logs/compile_kernels.log",
    params:
        code=code("compile_kernels"),
    priority: 3
    resources:
        mem_mb=1000,
        runtime=5,
    conda:
        ENVIRONMENT
    script:
        "../scripts/compile_kernels.py"


rule generate_data:
    """Draw a chunk's replications of every cell, or read an application's data."""
    input:
        unpack(stage_inputs("generate_data")),
    output:
        directory(artifact("generate_data")),
    log:
        f"{RESULTS}/logs/{{study}}/generate_data.{{chunk}}.log",
    params:
        job=stage_job("generate_data"),
        content=stage_content("generate_data"),
    priority: 2
    threads: 1
    resources:
        mem_mb=needs("mem_mb"),
        runtime=needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/stage.py"


rule grow_structure:
    """Grow each tree on its structure rows (Algorithm 1)."""
    input:
        unpack(stage_inputs("grow_structure")),
    output:
        directory(artifact("grow_structure")),
    log:
        f"{RESULTS}/logs/{{study}}/grow_structure.{{chunk}}.log",
    params:
        job=stage_job("grow_structure"),
        content=stage_content("grow_structure"),
    priority: 1  # the longest chains start first, so that short jobs fill the end
    threads: needs("threads")
    resources:
        mem_mb=needs("mem_mb"),
        runtime=needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/stage.py"


rule estimate_honest:
    """Estimate each leaf on the tree's other rows, and prune the leaves that these cannot identify."""
    input:
        unpack(stage_inputs("estimate_honest")),
    output:
        directory(artifact("estimate_honest")),
    log:
        f"{RESULTS}/logs/{{study}}/estimate_honest.{{chunk}}.log",
    params:
        job=stage_job("estimate_honest"),
        content=stage_content("estimate_honest"),
    priority: 1
    threads: needs("threads")
    resources:
        mem_mb=needs("mem_mb"),
        runtime=needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/stage.py"


rule aggregate_forest:
    """Combine the trees (Algorithm 2) and measure the result."""
    input:
        unpack(stage_inputs("aggregate_forest")),
    output:
        artifact("aggregate_forest"),
    log:
        f"{RESULTS}/logs/{{study}}/aggregate_forest.{{chunk}}.log",
    params:
        job=stage_job("aggregate_forest"),
        content=stage_content("aggregate_forest"),
    threads: needs("threads")
    resources:
        mem_mb=needs("mem_mb"),
        runtime=needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/stage.py"


rule cross_fit:
    """Learn the nuisances out of fold and solve the score."""
    input:
        unpack(stage_inputs("cross_fit")),
    output:
        directory(artifact("cross_fit")),
    log:
        f"{RESULTS}/logs/{{study}}/cross_fit.{{chunk}}.log",
    params:
        job=stage_job("cross_fit"),
        content=stage_content("cross_fit"),
    threads: needs("threads")
    resources:
        mem_mb=needs("mem_mb"),
        runtime=needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/stage.py"


rule bootstrap_dml:
    """Solve the score again under exchangeable weights, and measure the intervals."""
    input:
        unpack(stage_inputs("bootstrap_dml")),
    output:
        artifact("bootstrap_dml"),
    log:
        f"{RESULTS}/logs/{{study}}/bootstrap_dml.{{chunk}}.log",
    params:
        job=stage_job("bootstrap_dml"),
        content=stage_content("bootstrap_dml"),
    threads: needs("threads")
    resources:
        mem_mb=needs("mem_mb"),
        runtime=needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/stage.py"


rule estimate_directly:
    """Run and measure the estimators that have no stages: benchmarks, peers and controls."""
    input:
        unpack(stage_inputs("estimate_directly")),
    output:
        artifact("estimate_directly"),
    log:
        f"{RESULTS}/logs/{{study}}/estimate_directly.{{chunk}}.log",
    params:
        job=stage_job("estimate_directly"),
        content=stage_content("estimate_directly"),
    threads: needs("threads")
    resources:
        mem_mb=needs("mem_mb"),
        runtime=needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/stage.py"
