"""Comparing this run with the committed reference, and refreshing the reference."""

DEFAULT_TARGETS.append(f"{RESULTS}/audit/passed")


rule review:
    """Compare each study with the reference, and gather the tables and figures that the paper will print."""
    input:
        tables=table_files(*STUDIES.values()),
        figures=figure_files("pdf", *STUDIES.values()),
        checksums=[checksum_file(study) for study in STUDIES.values()],
        records=[record_files(study) for study in STUDIES.values()],
    output:
        run=f"{RESULTS}/paper/run.json",
        tables=directory(f"{RESULTS}/paper/tables"),
        figures=directory(f"{RESULTS}/paper/figures"),
    log:
        f"{RESULTS}/logs/review.log",
    params:
        run=RUN,
        reference=lambda wildcards: REFERENCE,
        content=content(REFERENCE),
        altered=altered_results(),
        code=code(
            "review",
            *figure_code(STUDIES.values()),
            *(f"studies.{study.package}.summary" for study in STUDIES.values()),
        ),
    resources:
        mem_mb=1500,
        runtime=10,
    conda:
        ENVIRONMENT
    script:
        "../scripts/review.py"


rule audit_report:
    """Apart from `audit`, because Snakemake deletes the outputs of a job that fails."""
    input:
        run=rules.review.output.run,
        tables=rules.review.output.tables,
        checksums=[checksum_file(study) for study in STUDIES.values()],
        claims=f"{RESULTS}/paper/claims.csv",
    output:
        report=report(f"{RESULTS}/audit/report.md", caption="../report/audit.rst", category="Audit"),
        manifest=f"{RESULTS}/audit/manifest.json",
        cells=f"{RESULTS}/audit/published_cells.csv",
        problems=f"{RESULTS}/audit/problems.txt",
    log:
        f"{RESULTS}/logs/audit_report.log",
    params:
        root=lambda wildcards: str(ROOT),
        run=RUN,
        code=code("audit"),
    localrule: True
    conda:
        ENVIRONMENT
    script:
        "../scripts/audit.py"


rule audit:
    """Fail, naming each cell, unless the report found no problem."""
    input:
        problems=rules.audit_report.output.problems,
        report=rules.audit_report.output.report,
    output:
        touch(f"{RESULTS}/audit/passed"),
    log:
        f"{RESULTS}/logs/audit.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        "(head -n 1 {input.report:q}; cat {input.problems:q}; echo See {input.report:q}) | tee {log:q} >&2; "
        "test ! -s {input.problems:q}"


rule refresh_reference:
    """Make this run the reference. It has no output, so it runs whenever it is asked for."""
    input:
        tables=table_files(*STUDIES.values()),
        checksums=[checksum_file(study) for study in STUDIES.values()],
        records=[record_files(study) for study in STUDIES.values()],
    log:
        f"{RESULTS}/logs/refresh_reference.log",
    params:
        run=RUN,
        root=lambda wildcards: str(ROOT),
        reference=lambda wildcards: REFERENCE,
        declared=list(DECLARED),
    localrule: True
    conda:
        ENVIRONMENT
    script:
        "../scripts/refresh_reference.py"
