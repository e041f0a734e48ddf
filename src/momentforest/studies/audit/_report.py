"""The audit's checks, and its report."""

import json
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from momentforest.core.files import write_text
from momentforest.studies.audit._cells import TOLERANCES, differences, row_names, shown
from momentforest.studies.audit._manifest import intact, read_manifest, write_manifest
from momentforest.studies.frame._tables import checksum, read_table, write_table
from momentforest.studies.plan import Settings

_REFRESH = "If the change is intended, run the target refresh_reference with the same configuration."
_SHOWN_PER_TABLE = 10


def audit(
    run: Settings, manifest: Settings, tables: Path, claims: Path, reference: Path | None, out: Path
) -> None:
    """Write report.md, manifest.json, published_cells.csv and problems.txt, which is empty on a pass."""
    recorded = (read_manifest(reference) or {}).get("studies", {}) if reference else {}
    problems, states = [], []
    for name, study in run["studies"].items():
        ours, theirs = manifest["studies"][name], recorded.get(name)
        if reference:
            problems += _compare_configurations(name, ours, theirs, reference)
        for table, declared in study["tables"].items():
            state, found = _check_table(table, declared, tables, ours, reference, theirs)
            states.append({"table": table, "study": name, "against the reference": state})
            problems += found
    sentences = read_table(claims)
    false = sentences[~sentences["holds"].astype(bool)]
    if run["size"] != "tiny":  # too small to bear anything out
        problems += [
            f"paper, page {c.page}: this run does not bear out: {c.text}" for c in false.itertuples()
        ]
    cells = pd.DataFrame(
        _published_cells(run, tables), columns=["table", "row", "measure", "ours", "published", "reproduced"]
    )
    write_table(cells, out / "published_cells.csv")
    write_manifest(manifest, out)
    write_text(out / "problems.txt", "".join(f"{problem}\n" for problem in problems))
    sections = [
        _verdict(problems, reference),
        f"## Tables\n\n{_markdown(pd.DataFrame(states))}\n\nThe tolerances:\n\n{TOLERANCES}",
        _published_section(cells),
        f"## Claims\n\n{len(sentences) - len(false)} of {len(sentences)} checked sentences hold.",
        _manifest_section(manifest),
    ]
    write_text(out / "report.md", "\n\n".join(sections) + "\n")


def _compare_configurations(name: str, ours: Settings, theirs: Settings | None, reference: Path) -> list[str]:
    if theirs is None:
        return [f"{name}: {reference} has no reference for this study"]
    return [
        f"{name}: {key} is {json.dumps(value)} in this run, "
        f"{json.dumps(theirs['configuration'].get(key))} in the reference"
        for key, value in ours["configuration"].items()
        if value != theirs["configuration"].get(key)
    ]


def _check_table(
    table: str,
    declared: Settings,
    tables: Path,
    ours: Settings,
    reference: Path | None,
    theirs: Settings | None,
) -> tuple[str, list[str]]:
    """The table's state in a word or two, and its problems."""
    path = tables / f"{table}.csv"
    problems = (
        [] if intact(tables, table, ours) else [f"{table}: {path} was altered; delete it and run again"]
    )
    if reference is None or theirs is None:
        return "ALTERED" if problems else "not compared", problems
    committed = reference / path.name
    if not committed.exists():
        return "MISSING", [*problems, f"{table}: {committed} is missing"]
    if not intact(reference, table, theirs):
        problems.append(f"{table}: {committed} was altered; restore it with git")
    if not problems and checksum(path) == checksum(committed):
        return "identical", []
    # In a file known to be altered, the least difference may be the alteration.
    unaudited, exact = declared.get("unaudited", []), bool(problems)
    found = differences(read_table(path), read_table(committed), declared["keys"], unaudited, exact)
    problems += [f"{table}, {difference}" for difference in found[:_SHOWN_PER_TABLE]]
    if len(found) > _SHOWN_PER_TABLE:
        problems.append(f"{table}: and {len(found) - _SHOWN_PER_TABLE} more cells")
    return "DIFFERS" if problems else "within tolerance", problems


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


def _verdict(problems: list[str], reference: Path | None) -> str:
    if problems:
        return "# Audit: FAILED\n\n```text\n" + "\n".join(problems) + f"\n```\n\n{_REFRESH}"
    if reference is None:
        return "# Audit: nothing compared\n\nThe tables are as the workflow wrote them. No reference is set."
    return f"# Audit: passed\n\nEvery summary table agrees with `{reference}`."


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
