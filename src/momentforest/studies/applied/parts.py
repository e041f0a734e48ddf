"""Carrying several tables through the one table of measures that a job leaves."""

import pandas as pd


def pack(**tables: pd.DataFrame) -> pd.DataFrame:
    """The tables one below another, each in columns of its own."""
    parts = [table.add_prefix(f"{name}.").assign(part=name) for name, table in tables.items()]
    return pd.concat(parts, ignore_index=True)


def unpack(results: pd.DataFrame, name: str) -> pd.DataFrame:
    """The table packed under `name` by any estimator, with that estimator as its first column."""
    columns = [column for column in results if column.startswith(f"{name}.")]
    table = results.loc[results["part"] == name, ["estimator", *columns]]
    return table.rename(columns=lambda column: column.removeprefix(f"{name}.")).reset_index(drop=True)
