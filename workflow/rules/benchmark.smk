"""Timings beside the peers. The job takes every core, so that nothing else of the run disturbs it."""


rule benchmark:
    input:
        memory=str(MEMORY),
        kernels=COMPILED,
    output:
        table=f"{RESULTS}/benchmark/benchmark.csv",
        page=f"{RESULTS}/benchmark/benchmark.md",
    log:
        f"{RESULTS}/logs/benchmark.log",
    params:
        small=config["size"] == "tiny",
        code=code("benchmark", library=True),
    threads: lambda wildcards: workflow.cores
    resources:
        mem_mb=6000,
        runtime=30,
    conda:
        ENVIRONMENT
    script:
        "../scripts/benchmark.py"
