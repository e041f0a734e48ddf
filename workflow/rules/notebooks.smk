"""The tutorials, executed."""

NOTEBOOKS = [f"{RESULTS}/notebooks/{path.stem}.ipynb" for path in sorted(ROOT.glob("notebooks/*.py"))]
DEFAULT_TARGETS.extend(NOTEBOOKS)


rule execute_notebook:
    input:
        source=ancient(str(ROOT / "notebooks" / "{name}.py")),
        memory=str(MEMORY),
        kernels=COMPILED,
    output:
        f"{RESULTS}/notebooks/{{name}}.ipynb",
    log:
        f"{RESULTS}/logs/notebooks/{{name}}.log",
    params:
        source=lambda wildcards: fingerprint([ROOT / "notebooks" / f"{wildcards.name}.py"]),
        code=code("execute_notebook", library=True),
    resources:
        mem_mb=1000,
        runtime=5,
    conda:
        ENVIRONMENT
    script:
        "../scripts/execute_notebook.py"


rule notebooks:
    input:
        NOTEBOOKS,
