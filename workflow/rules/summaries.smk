"""Each study's tables and figures, by the rules summarize_<study> and draw_<study>."""

for study in STUDIES.values():

    rule:
        name:
            f"summarize_{study.name}"
        input:
            measures=measure_files(study),
        output:
            tables=[captioned(study, path, "tables") for path in table_files(study)],
            checksums=checksum_file(study),
            records=record_files(study),
        log:
            f"{RESULTS}/logs/{study.name}/summarize.log",
        params:
            job=study.summary_job(),
            code=code("summarize", f"studies.{study.package}.summary"),
        resources:
            mem_mb=study.resources["mem_mb"],
            runtime=5,
        conda:
            ENVIRONMENT
        script:
            "../scripts/summarize.py"

    if study.figures:

        rule:
            name:
                f"draw_{study.name}"
            input:
                tables=table_files(study),
            output:
                png=[captioned(study, path, "figures") for path in figure_files("png", study)],
                pdf=figure_files("pdf", study),
                data=figure_files("csv", study),
            log:
                f"{RESULTS}/logs/{study.name}/draw.log",
            params:
                job=study.figure_job() | {"provisional": provisional(study)},
                code=code("draw", *figure_code([study])),
            resources:
                mem_mb=1000,
                runtime=5,
            conda:
                ENVIRONMENT
            script:
                "../scripts/draw.py"


rule tables:
    input:
        table_files(*STUDIES.values()),


rule figures:
    input:
        [figure_files(suffix, *STUDIES.values()) for suffix in ("pdf", "png", "csv")],
