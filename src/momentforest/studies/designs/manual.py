"""The lines of the table of random designs in docs/validity.md."""

import pandas as pd

HEADER = ["within", "designs", "miss", "headline far", "any far", "warned or refused", "rms z"]


def lines(table: pd.DataFrame) -> list[list[str]]:
    return [_line(line) for _, line in table.iterrows()]


def _line(line: pd.Series) -> list[str]:
    def percent(name: str) -> str:
        return "" if pd.isna(line[name]) else f"{100 * line[name]:.1f}"

    within = line["value"] if line["feature"] == "question" else f"{line['feature']}: {line['value']}"
    miss = " ±".join(filter(None, map(percent, ["miss", "miss_mcse"])))
    told = "told_any" if pd.isna(line["told_headline"]) else "told_headline"
    z = "" if pd.isna(line["rms_z"]) else f"{line['rms_z']:.2f}"
    return [
        within.replace("_", " "),
        str(line["designs"]),
        miss,
        *map(percent, ["far_headline", "far_any", told]),
        z,
    ]
