"""Each study of a run against the reference, and so which tables the paper may print."""

import io
import json
from collections.abc import Sequence
from pathlib import Path

from momentforest.studies.audit._cells import Difference, differences
from momentforest.studies.audit._manifest import altered, read_manifest
from momentforest.studies.audit._reference import records_folder, summarize_kept
from momentforest.studies.audit._replications import Records, compare
from momentforest.studies.extent import borrowed_origin, departures, fits
from momentforest.studies.frame._tables import as_text, checksum, read_table
from momentforest.studies.plan import Settings

_SHOWN = 10
_SAME = "the same"


def review(run: Settings, results: Path, reference: Path | None) -> Settings:
    """`run` with each study's `review`, and with the reference's tables where it recomputed only a part."""
    manifest = (read_manifest(reference) if reference else None) or {"studies": {}}
    recorded = {name: record | {"size": manifest["size"]} for name, record in manifest["studies"].items()}
    studies = {
        name: _Study(name, study, results, reference, recorded.get(name)).reviewed()
        for name, study in run["studies"].items()
    }
    return run | {"studies": studies, "reference": reference and str(reference)}


class _Study:
    def __init__(
        self, name: str, study: Settings, results: Path, reference: Path | None, record: Settings | None
    ) -> None:
        self.name, self.study, self.reference, self.record = name, study, reference, record
        self.tables, self.work = results / "tables", results / "studies" / name
        self.problems: list[str] = []
        self.estimators: dict[str, Settings] = {}
        self.states = dict.fromkeys(study["tables"], "not compared")

    def reviewed(self) -> Settings:
        sums = json.loads((self.work / "checksums.json").read_bytes())
        edited = altered(self.tables, sums["checksums"]) + altered(self.work, sums["records"])
        self.problems += [f"{self.name}: {path} was altered; delete it and run again" for path in edited]
        study: Settings = self.study | {"recomputed": sum(fits(self.study["configuration"]).values())}
        if self.reference and self.record is None:
            self.problems.append(f"{self.name}: {self.reference} has no reference for this study")
        elif self.reference and self.record:
            if reasons := departures(study["configuration"], self.record["configuration"]):
                self.problems += [f"{self.name}: {reason}" for reason in reasons]
            else:
                self._compare(self.reference, self.record, edited)
                study |= self._borrowed(self.reference, self.record["configuration"], self.record["size"])
        self.states |= {path.stem: "ALTERED" for path in edited if path.parent == self.tables}
        found = {"problems": self.problems, "tables": self.states, "estimators": [*self.estimators.values()]}
        return study | {"review": found}

    def _compare(self, reference: Path, record: Settings, edited: list[Path]) -> None:
        folder, kept = records_folder(reference, self.name), record.get("records", {})
        spoilt = altered(reference, record["checksums"]) + altered(folder, kept)
        self.problems += [
            f"{self.name}: {path} {'was altered' if path.exists() else 'is missing'}; restore it with git"
            for path in spoilt
        ]
        edited = edited + spoilt
        if not kept and fits(self.study["configuration"]) != fits(record["configuration"]):
            self.problems.append(f"{self.name}: {reference} keeps no replications to compare these with")
        if kept and all(path.exists() for path in edited):
            try:
                self._compare_replications(folder, record["configuration"])
                self._compare_summaries(folder, record)
            except (KeyError, ValueError, TypeError) as error:
                if not self.problems:  # otherwise an altered file or changed measures explain it
                    raise
                self.problems.append(f"{self.name}: the comparison could not be finished ({error!r})")
        for table in self.study["tables"]:
            self.states[table] = self._compare_table(table, reference, record["configuration"], edited)

    def _compare_replications(self, folder: Path, configuration: Settings) -> None:
        ours, theirs = (
            [read_table(each / f"{n}.csv") for n in Records._fields] for each in (self.work, folder)
        )
        unaudited = {name for table in self.study["tables"].values() for name in table.get("unaudited", [])}
        for name, declared in self.study["configuration"]["estimators"].items():
            counts, available = fits(self.study["configuration"], [name]), fits(configuration, [name])
            whole = [key[1] for key, count in counts.items() if count == available[key]]
            mine, other = (Records(*(t[t["estimator"] == name] for t in each)) for each in (ours, theirs))
            found = compare(mine, other, counts, whole, declared.get("peer", False), unaudited)
            self._report(f"{self.name}, {name}", found.differences)
            state = "DIFFERS" if found.differences else _SAME if found.same else "within sampling error"
            self.estimators[name] = {
                "estimator": name + " (peer)" * declared.get("peer", False),
                "fits recomputed": f"{sum(counts.values()):,} of {sum(available.values()):,}",
                "numbers compared": found.numbers,
                "verdict": state + f", but {found.unjudged} moved unjudged" * bool(found.unjudged),
            }

    def _compare_summaries(self, folder: Path, record: Settings) -> None:
        if not any(name.startswith("summarized/") for name in record["records"]):
            return
        tables = summarize_kept(self.name, self.study["package"], record["configuration"], folder)
        for name, declared in self.study["tables"].items():
            if name in tables and f"summarized/{name}" in record["records"]:
                ours = read_table(io.StringIO(as_text(tables[name])))
                found = differences(ours, read_table(folder / "summarized" / f"{name}.csv"), declared["keys"])
                self._report(f"{name}, as summarised from the reference's first replications", found)

    def _compare_table(self, table: str, reference: Path, configuration: Settings, edited: list[Path]) -> str:
        declared, path, committed = (
            self.study["tables"][table],
            *(f / f"{table}.csv" for f in (self.tables, reference)),
        )
        if not committed.exists():
            if committed not in edited:
                self.problems.append(f"{table}: {committed} is missing")
            return "MISSING"
        # In a file known to be altered, the least difference may be the alteration.
        exact, counts = bool({path, committed} & set(edited)), self._fits(table, self.study["configuration"])
        verdicts = {self.estimators[name]["verdict"] for name, _ in counts if name in self.estimators}
        moved = verdicts - {_SAME} and "DIFFERS" not in verdicts and not exact
        if counts != self._fits(table, configuration) or moved:
            return "ALTERED" if exact else "DIFFERS" if "DIFFERS" in verdicts else "agrees by replication"
        if not exact and checksum(path) == checksum(committed):
            return "identical"
        keys, unaudited = declared["keys"], declared.get("unaudited", [])
        found = differences(read_table(path), read_table(committed), keys, unaudited, exact)
        self._report(table, found)
        return "ALTERED" if exact else "DIFFERS" if found else "equal to rounding"

    def _borrowed(self, reference: Path, configuration: Settings, size: str) -> Settings:
        """What changes in the study's description when the paper prints the reference's fuller tables."""
        ours = self.study["configuration"]
        fuller = [name for name in self.states if self._fits(name, ours) != self._fits(name, configuration)]
        # Whoever changes a study's settings wants to see what those give.
        if self.study["overridden"] or not fuller or "MISSING" in self.states.values():
            return {}
        origins = {
            name: borrowed_origin(
                self._fits(name, ours), self._fits(name, configuration), size, not self.problems
            )
            | {"file": str(reference / f"{name}.csv")}
            for name in fuller
        }
        return {"configuration": configuration, "origins": self.study["origins"] | origins}

    def _fits(self, table: str, configuration: Settings) -> dict[tuple[str, str], int]:
        return fits(configuration, self.study["tables"][table].get("estimators"))

    def _report(self, subject: str, found: Sequence[Difference]) -> None:
        self.problems += [f"{subject}, {difference}" for difference in found[:_SHOWN]]
        if len(found) > _SHOWN:
            self.problems.append(f"{subject}: and {len(found) - _SHOWN} more")
