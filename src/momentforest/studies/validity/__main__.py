"""Run chosen cells of the validity study in this process, or write its tables into the manual.

From the repository's root:
    python -m momentforest.studies.validity run 'forest/*/panel' 'pooled/iv/*' --replications 30
    python -m momentforest.studies.validity manual
"""

import argparse
import time
from fnmatch import fnmatch
from pathlib import Path

import pandas as pd
import yaml

from momentforest.core.files import write_text
from momentforest.studies.extent import matches
from momentforest.studies.frame import Task
from momentforest.studies.plan import Study, read_declared, resolve
from momentforest.studies.validity.design import generate_data
from momentforest.studies.validity.manual import with_designs, with_tables
from momentforest.studies.validity.measures import estimate_directly
from momentforest.studies.validity.summary import summarize

PAGE, REFERENCE = Path("docs/validity.md"), Path("paper/reference/full/validity.csv")
DESIGNS = REFERENCE.with_name("designs.csv")


def run(patterns: list[str], replications: int | None) -> None:
    """Print each matching cell's lines. The draws are the first ones of the workflow's."""
    seed = yaml.safe_load(Path("workflow/config/default.yaml").read_bytes())["seed"]
    study = Study("validity", seed, resolve(read_declared(Path())["validity"], "full", {}))
    names = {"{fit}/{model}/{design}".format(**cell): cell for cell in study.cells}
    chosen = {name: cell for name, cell in names.items() if any(fnmatch(name, each) for each in patterns)}
    if not chosen:
        raise SystemExit(f"No cell matches. The cells are: {', '.join(names)}")
    for name, cell in chosen.items():
        estimator = next(
            each for each in study.declared["estimators"].values() if matches(cell, each["where"])
        )
        settings = {key: estimator.get(key, {}) for key in ("options", "finish")}
        count, rows, began = replications or estimator["replications"], [], time.process_time()
        for number in range(count):
            task = Task("validity", seed, "validity", cell, number, **settings)
            rows += [cell | dict(row) for row in estimate_directly(task, generate_data(task))]
        print(f"{name}: {(time.process_time() - began) / count:.3f} CPU seconds a replication")
        for _, line in summarize(pd.DataFrame(rows).assign(failed=False), {})["validity"].iterrows():
            print(
                f"  {line['statement']:<19}{line['verdict']:<13}rate {line['rate']:.3f}, "
                f"bias {line['bias'] / line['spread']:+.2f} sd, se {line['se_ratio']:.2f} sd"
                + f", warned {line['warned']:.2f}, refused {line['refused']:.2f}: {line['warning']}"
                * bool(line["warning"] or line["refused"]),
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    running = commands.add_parser("run", help="print the results of some cells")
    running.add_argument("patterns", nargs="+", metavar="FIT/MODEL/DESIGN", help="* matches anything")
    running.add_argument("--replications", type=int, help="by default, those of the full size")
    commands.add_parser("manual", help=f"rewrite the tables of {PAGE} from {REFERENCE.parent}")
    arguments = parser.parse_args()
    if arguments.command == "run":
        run(arguments.patterns, arguments.replications)
    else:
        page = with_tables(PAGE.read_text(encoding="utf-8"), pd.read_csv(REFERENCE))
        write_text(PAGE, with_designs(page, pd.read_csv(DESIGNS)) if DESIGNS.exists() else page)


if __name__ == "__main__":
    main()
