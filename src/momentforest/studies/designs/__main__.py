"""Run some random designs in this process, and print how often intervals miss, with the worst answers.

    python -m momentforest.studies.designs --seeds 0 40 --only forest --out answers.csv
    python -m momentforest.studies.designs --seeds 0 200 --where blocks=pairs model=instrument
    python -m momentforest.studies.designs --show 7

To work on one design in Python:

    from momentforest.studies.designs.case import Case
    from momentforest.studies.designs.fits import FITS
    case = Case(7)  # or Case(7, weights="none"); it has data, design, features and rows["effect"]
    fit = FITS["forest"](case)
"""

import argparse
import sys
import time

import pandas as pd

from momentforest.studies.designs.asking import MESSAGES
from momentforest.studies.designs.case import Case
from momentforest.studies.designs.features import FEATURES, draw_features
from momentforest.studies.designs.fits import ESTIMATORS, FITS
from momentforest.studies.designs.measures import answers
from momentforest.studies.designs.summary import FAR, judged, rates

_SHOWN = ["fit", "question", "estimate", "se", "truth", "z"]


def _text(table: pd.DataFrame) -> str:
    return table.to_string(index=False, float_format="{:.3f}".format, na_rep="")


def _describe(features: dict[str, str]) -> str:
    return ", ".join(f"{name}={value}" for name, value in features.items() if value not in ("none", "no"))


def show(case: Case, estimators: list[str]) -> None:
    print(
        _describe(case.features), case.data.head().to_string(), f"fit(case.data, **{case.design})", sep="\n\n"
    )
    for name, fit in FITS.items():
        if fit.estimator in set(estimators) - {"oracle"} and fit.when(case):
            print(f"\n{name}: {fit.specify(case)!r}")
    if len(lines := answers(case, estimators)):
        said = (lines["crash"] + lines["refusal"] + lines["warning"]).str[:90]
        print(
            "\n"
            + _text(
                lines.assign(z=(lines["estimate"] - lines["truth"]) / lines["se"])[_SHOWN].assign(said=said)
            )
        )


def report(table: pd.DataFrame, worst: int) -> None:
    print(_text(rates(table)))
    lines = judged(table)
    for kind in MESSAGES:
        said = lines[lines[kind] != ""]
        for text, seeds in said.groupby(said[kind].str.replace(r"\d[\d.,]*", "#", regex=True).str[:130])[
            "seed"
        ]:
            print(f"{kind}, seeds {seeds.unique().tolist()}: {text}")
    far = lines[lines["z"].abs() > FAR].sort_values("z", key=abs, ascending=False)
    for seed in far["seed"].unique()[:worst]:
        print(f"\nSeed {seed}: {_describe(draw_features(seed))}")
        print(_text(far[far["seed"] == seed].drop_duplicates(["fit", "question"])[_SHOWN].head(6)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--seeds", nargs=2, type=int, default=[0, 24], metavar=("FIRST", "STOP"), help="as in range"
    )
    parser.add_argument("--only", nargs="+", choices=ESTIMATORS, default=ESTIMATORS)
    parser.add_argument(
        "--where", nargs="+", default=[], metavar="FEATURE=VALUE", help="skip the other seeds"
    )
    parser.add_argument("--out", help="write every answer to this CSV file")
    parser.add_argument("--worst", type=int, default=15, help="how many designs with far answers to print")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one design's data, calls and answers")
    arguments = parser.parse_args()
    if arguments.show is not None:
        return show(Case(arguments.show), arguments.only)
    wanted = {each.partition("=")[::2] for each in arguments.where}
    if unknown := {name for name, _ in wanted} - FEATURES.keys():
        parser.error(f"{sorted(unknown)} are not among the features {list(FEATURES)}")
    tables = []
    for seed in range(*arguments.seeds):
        if wanted <= draw_features(seed).items():
            began = time.process_time()
            tables.append(answers(Case(seed), arguments.only))
            print(f"seed {seed}: {time.process_time() - began:.1f} CPU seconds", file=sys.stderr)
    if not (tables := [each for each in tables if len(each)]):
        parser.error("none of these seeds has such a design and estimator")
    table = pd.concat(tables, ignore_index=True)
    if arguments.out:
        table.to_csv(arguments.out, index=False)
    return report(table, arguments.worst)


if __name__ == "__main__":
    main()
