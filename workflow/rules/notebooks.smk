"""The tutorials, executed."""

NOTEBOOKS = [f"{RESULTS}/notebooks/{path.stem}.ipynb" for path in sorted(ROOT.glob("notebooks/*.py"))]
DEFAULT_TARGETS.extend(NOTEBOOKS)


rule execute_notebook:
    input:
        source=str(ROOT / "notebooks" / "{name}.py"),
        code=library("all"),
        kernels=COMPILED,
    output:
        f"{RESULTS}/notebooks/{{name}}.ipynb",
    log:
        f"{RESULTS}/logs/notebooks/{{name}}.log",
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
