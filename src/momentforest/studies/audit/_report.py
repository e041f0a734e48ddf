"""The audit's verdict and its report."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from momentforest.core.files import write_text
from momentforest.studies.audit._cells import row_names, shown
from momentforest.studies.audit._manifest import write_manifest
from momentforest.studies.audit._replications import TOLERANCES
from momentforest.studies.frame._tables import read_table, write_table
from momentforest.studies.plan import Settings

_REFRESH = (
    "If the change is intended, run the target refresh_reference with the configuration that made the "
    "reference: `--configfile workflow/config/full.yaml` for the committed one."
)


def audit(run: Settings, manifest: Settings, tables: Path, claims: Path, out: Path) -> None:
    """Write report.md, manifest.json, published_cells.csv and problems.txt, which is empty on a pass.

    `run` is as `review` returned it, and `tables` is the folder of those that the paper prints.
    """
    reviews = {name: study["review"] for name, study in run["studies"].items()}
    problems = [problem for found in reviews.values() for problem in found["problems"]]
    sentences = read_table(claims).astype({"holds": bool, "provisional": bool})
    # A few replications can neither bear a sentence out nor refute it.
    judged = sentences[~sentences["provisional"] & (run["size"] != "tiny")]
    false = judged[~judged["holds"]]
    problems += [f"paper, page {c.page}: this run does not bear out: {c.text}" for c in false.itertuples()]
    cells = pd.DataFrame(
        _published_cells(run, tables), columns=["table", "row", "measure", "ours", "published", "reproduced"]
    )
    write_table(cells, out / "published_cells.csv")
    write_manifest(manifest, out)
    write_text(out / "problems.txt", "".join(f"{problem}\n" for problem in problems))
    estimators = [{"study": name} | row for name, found in reviews.items() for row in found["estimators"]]
    states = [
        {
            "table": table,
            "against the reference": state,
            "in the paper": run["studies"][name]["origins"][table]["note"],
        }
        for name, found in reviews.items()
        for table, state in found["tables"].items()
    ]
    sections = [
        _verdict(problems, run["reference"]),
        f"## Replications\n\n{_markdown(pd.DataFrame(estimators))}\n\n{TOLERANCES}" if estimators else "",
        f"## Tables\n\n{_markdown(pd.DataFrame(states))}",
        _published_section(cells),
        f"## Claims\n\n{len(judged) - len(false)} of {len(judged)} checked sentences hold. "
        f"Another {len(sentences) - len(judged)} rest on too few replications to be judged.",
        _manifest_section(manifest),
    ]
    write_text(out / "report.md", "\n\n".join(filter(None, sections)) + "\n")


def _published_cells(run: Settings, tables: Path) -> Iterator[tuple[str, str, str, float, float, bool]]:
    for study in run["studies"].values():
        for name, declared in study["tables"].items():
            table = read_table(tables / f"{name}.csv")
            measures = [
                column.removesuffix("_reproduced") for column in table if column.endswith("_reproduced")
            ]
            if not measures:
                continue
            for label, row in zip(row_names(table, declared["keys"]), table.to_dict("records"), strict=True):
                for measure in measures:
                    if pd.notna(verdict := row[f"{measure}_reproduced"]):
                        source = declared.get("replicates", name)
                        yield source, label, measure, row[measure], row[f"{measure}_published"], bool(verdict)


def _verdict(problems: list[str], reference: str | None) -> str:
    if problems:
        return "# Audit: FAILED\n\n```text\n" + "\n".join(problems) + f"\n```\n\n{_REFRESH}"
    if reference is None:
        return "# Audit: nothing compared\n\nThe tables are as the workflow wrote them. No reference is set."
    return f"# Audit: passed\n\nAll that this run recomputed agrees with `{reference}`."


def _published_section(cells: pd.DataFrame) -> str:
    if cells.empty:
        return "## Published cells\n\nThis run has none."
    counts = (
        cells.groupby(["table", "measure"])["reproduced"].agg(cells="size", reproduced="sum").reset_index()
    )
    missed = cells[~cells["reproduced"]].drop(columns="reproduced")
    text = (
        f"## Published cells\n\n{cells['reproduced'].sum()} of {len(cells)} are reproduced, by "
        "the rules that the paper states. A miss is a finding, and does not fail the audit. "
        f"`published_cells.csv` has every verdict.\n\n{_markdown(counts)}"
    )
    return text + (f"\n\nNot reproduced:\n\n{_markdown(missed)}" if len(missed) else "")


def _manifest_section(manifest: Settings) -> str:
    facts = (
        {key: manifest[key] for key in ("commit", "size", "seed")}
        | manifest["platform"]
        | manifest["packages"]
    )
    table = pd.DataFrame([fact for fact in facts.items() if fact[1] is not None], columns=["item", "value"])
    return (
        f"## Manifest\n\n`manifest.json` adds each study's configuration and checksums.\n\n{_markdown(table)}"
    )


def _markdown(table: pd.DataFrame) -> str:
    lines = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(
        "| " + " | ".join(shown(cell).replace("|", r"\|") for cell in line) + " |" for line in lines
    )
