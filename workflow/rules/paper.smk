"""The paper, from this run's tables and figures or from the committed tables of the full run."""

FULL_STUDIES = {name: load_study(name, "full", config["seed"], {}) for name in STUDIES}


rule typeset:
    input:
        main=str(ROOT / "paper" / "main.typ"),
        source=PAPER_SOURCE,
        tables=table_files(*STUDIES.values()),
        figures=figure_files("pdf", *STUDIES.values()),
        code=str(PACKAGE / "studies" / "paper.py"),
    output:
        pdf=report(f"{RESULTS}/paper/paper.pdf", caption="../report/paper.rst", category="Paper"),
        claims=f"{RESULTS}/paper/claims.csv",
    log:
        f"{RESULTS}/logs/typeset.log",
    params:
        run=RUN,
    resources:
        mem_mb=1000,
        runtime=5,
    conda:
        ENVIRONMENT
    script:
        "../scripts/typeset.py"


rule paper:
    input:
        rules.typeset.output.pdf,


rule full_paper:
    """Draw the figures and typeset the paper from the full run's reference. It estimates nothing."""
    input:
        main=str(ROOT / "paper" / "main.typ"),
        source=PAPER_SOURCE,
        tables=reference_files(config["full_reference"]),
        code=[study_code(study, "figures", "figures") for study in FULL_STUDIES.values() if study.figures]
        + [library("reporting"), str(PACKAGE / "studies" / "paper.py")],
    output:
        pdf=f"{RESULTS}/full_paper/paper.pdf",
        claims=f"{RESULTS}/full_paper/claims.csv",
        figures=directory(f"{RESULTS}/full_paper/figures"),
    log:
        f"{RESULTS}/logs/full_paper.log",
    params:
        run=describe_run(FULL_STUDIES, DECLARED, "full", config["seed"]),
        figures=[study.figure_job() for study in FULL_STUDIES.values() if study.figures],
        reference=lambda wildcards: config["full_reference"],
    resources:
        mem_mb=1500,
        runtime=10,
    conda:
        ENVIRONMENT
    script:
        "../scripts/full_paper.py"
