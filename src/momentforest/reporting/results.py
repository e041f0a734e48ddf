"""A paper's table: results side by side, with standard errors beneath the estimates."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.questions import Questions
from momentforest.core.errors import InputError, check_choice, check_integer
from momentforest.data.describing import variable_labels
from momentforest.data.synopsis import Synopsis, synopsis_of
from momentforest.inference.bootstrap import ADJUSTMENTS, Bootstrap
from momentforest.reporting.tables import LAYOUT
from momentforest.reporting.wording import series, value_text

_STARS = (0.1, 0.05, 0.01)
_EVIDENT_ARMS = (("0", "1"), ("False", "True"), ("no", "yes"), ("No", "Yes"))
_OUTCOME = "Outcome"


class Entry(NamedTuple):
    """A result, as far as the table needs it."""

    tidy: pd.DataFrame
    synopsis: Synopsis
    cautions: Sequence[str]


class _Column(NamedTuple):
    """One outcome of one result."""

    name: str  # the result's
    outcome: str
    lines: dict[tuple[str, str, str], pd.Series]  # by term, group, and the row's text
    means: dict[str, float]  # by group
    sizes: dict[str, str]
    bases: dict[str, str]  # by treatment


def results_table(
    results: Mapping[str, Any] | Sequence[Any],
    *,
    stars: bool = False,
    adjust: str | None = None,
    decimals: int | None = None,
    labels: Mapping[str, str] | pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Results side by side as a table of text, which `write_table` writes with its rules and notes.

    Parameters
    ----------
    results : dict or list
        Each column's heading and its result: a fit, or anything else with `tidy`. A forest stands for its
        `average()`. A result with several outcomes gets a column for each.
    stars : bool
        Mark p-values below 0.1, 0.05 and 0.01.
    adjust : {"stepdown"}, optional
        Show each result's step-down p-values in brackets, and base the stars on them.
    decimals : int, optional
        By default chosen for each outcome, so that every standard error shows two digits or more.
    labels : dict or DataFrame, optional
        Words for columns or terms, in place of the file's; or a table from `read_table`, for its labels.

    Returns
    -------
    DataFrame
        The first column names the rows. The notes, cautions among them, are in ``attrs["notes"]``.
    """
    if not isinstance(results, Mapping):
        listed = results if isinstance(results, list | tuple) else [results]
        results = {f"({number})": each for number, each in enumerate(listed, 1)}
    if not results:
        raise InputError("results is empty; give a dict such as {'(1)': fit}.")
    check_choice("stars", stars, (False, True))
    check_choice("adjust", adjust, ADJUSTMENTS)
    if decimals is not None:
        check_integer("decimals", decimals, 0)
    if isinstance(labels, pd.DataFrame):
        labels = variable_labels(labels)
    if not isinstance(labels, Mapping | None):
        raise InputError(
            f"labels must be a dict of words by column, or a table; got {type(labels).__name__}."
        )
    entries = [(str(name), _entry(name, result, adjust)) for name, result in results.items()]
    return side_by_side(entries, labels or {}, stars, decimals)


def _entry(name: str, result: Any, adjust: str | None) -> Entry:
    if isinstance(result, Questions) and not hasattr(result, "tidy"):
        result = result.average()
    by_row = hasattr(result, "difference")  # a forest's bootstrap, whose `tidy` needs rows
    table = result.tidy() if hasattr(result, "tidy") and not by_row else None
    if table is None or not {"estimate", "se"} <= set(table.columns):
        raise InputError(
            f"Column {name!r} needs a result whose tidy() gives estimates and standard errors, such as a "
            f"fit, fit.average() or policy.value; got {type(result).__name__}."
        )
    if adjust is not None and "p_value" in table and table["p_value"].count() < 2:
        table = table.assign(p_adjusted=table["p_value"])
    elif adjust is not None:
        if not isinstance(result, Bootstrap) and not hasattr(result, "bootstrap"):
            raise InputError(f"Column {name!r} has no bootstrap, which adjusted p-values need.")
        draws = result if isinstance(getattr(result, "log", result), Bootstrap) else result.bootstrap()
        table = table.assign(p_adjusted=draws.tidy(adjust=adjust)["p_adjusted"].to_numpy())
    return Entry(table, synopsis_of(result), getattr(getattr(result, "pooled", result), "cautions", ()))


def side_by_side(
    entries: Sequence[tuple[str, Entry]], labels: Mapping[str, str], stars: bool, decimals: int | None
) -> pd.DataFrame:
    """The table of named entries, of which those with a column `p_adjusted` show it."""
    shared = {name: label for _, entry in entries for name, label in entry.synopsis.labels.items()}
    columns = [
        column
        for name, entry in entries
        for column in _columns(name, entry, {**shared, **entry.synopsis.labels, **labels})
    ]
    places = [_decimals(column, columns) if decimals is None else decimals for column in columns]
    head = [[_OUTCOME, *(column.outcome for column in columns)]] * any(each.outcome for each in columns)
    body, adjusted = [], any("p_adjusted" in entry.tidy for _, entry in entries)
    for key in dict.fromkeys(key for column in columns for key in column.lines):
        cells = [
            _cells(column.lines.get(key), each, decimals is None, stars)
            for column, each in zip(columns, places, strict=True)
        ]
        body += [list(row) for row in zip([key[2], "", ""], *cells, strict=True)][: 2 + adjusted]
    facts = [
        {_within("Control mean", group): _fixed(mean, each) for group, mean in column.means.items()}
        | column.sizes
        for column, each in zip(columns, places, strict=True)
    ]
    names = dict.fromkeys(name for each in facts for name, text in each.items() if text)
    foot = [[name, *(each.get(name, "") for each in facts)] for name in sorted(names, key=_rank)]

    owners = [column.name for column in columns]
    headings = [
        f"{each.name}: {each.outcome}" if owners.count(each.name) > 1 else each.name for each in columns
    ]
    table = pd.DataFrame([*head, *body, *foot], columns=["", *headings])
    table.attrs["notes"] = list(_notes(entries, columns, stars, adjusted))
    table.attrs[LAYOUT] = {
        "head": [_OUTCOME],
        "foot": list(names),
        "spans": dict(zip(headings, owners, strict=True)),
    }
    return table


def _rank(fact: str) -> int:
    return 0 if fact.startswith("Control") else 1 if fact.startswith("N") else 2


def _within(name: str, group: str) -> str:
    return ", ".join(filter(None, [name, group]))


def _columns(name: str, entry: Entry, labels: Mapping[str, str]) -> Iterator[_Column]:
    table, about = entry.tidy.reset_index(drop=True), entry.synopsis
    if "lost_base" in table:  # of attrition, whose terms name the arms already
        table = table.drop(columns=["arm", "lost", "lost_base"])
    terms = table["term"].astype(str) if "term" in table else pd.Series("", table.index)
    # Every result puts the columns that tell its lines apart before the estimate.
    keys = [key for key in table.columns[: list(table.columns).index("estimate")] if key not in ("term", "n")]
    groups = [
        ", ".join(
            f"{labels.get(key, str(key).replace('_', ' '))} = {value_text(table[key][at])}" for key in keys
        )
        for at in table.index
    ]
    distinct = list(dict.fromkeys(groups))
    sizes = {} if about.n is None else {"N": f"{about.n:,}"}
    if "n" in table and keys:
        counts = dict(zip(groups, table["n"], strict=True))
        if sum(counts.values()) == about.n:  # so they are the groups' rows
            sizes = {_within("N", group): f"{count:,}" for group, count in counts.items()} | sizes
    sizes["Clusters"] = " × ".join(f"{count:,}" for count in about.clusters)

    words: dict[str, str] = {}
    bases = {}
    for column, arms in about.arms.items():
        if arms and arms not in _EVIDENT_ARMS:
            label = labels.get(column, column)
            bases[label] = arms[0]
            words |= {column if len(arms) == 2 else f"{column}[{arm}]": f"{label}: {arm}" for arm in arms[1:]}

    def worded(term: str) -> str:
        column, bracket, level = term.partition("[")
        if bracket and level.endswith("]") and term not in labels and term not in words:
            return f"{words.get(column) or labels.get(column, column)}: {level[:-1]}"
        if term in words and term in about.arms:  # the column's label is in those words already
            return words[term]
        return str(labels.get(term) or words.get(term, term))

    owners = [_outcome_of(term, about.outcomes) for term in terms]
    for outcome in dict.fromkeys(owners):
        lines = {}
        for at in (at for at, owner in enumerate(owners) if owner == outcome):
            term = terms[at].removeprefix(f"{outcome}:") if len(about.outcomes) > 1 else terms[at]
            key = term, groups[at], _within(worded(term), groups[at])
            if key in lines:
                raise InputError(f"Column {name!r} has several estimates called {key[2]!r}.")
            lines[key] = table.loc[at]
        means = {}
        if outcome and about.means is not None and len(about.means) in (1, len(distinct)):
            own = about.means[:, about.outcomes.index(outcome)].tolist()
            means = dict(zip(distinct if len(own) > 1 else [""], own, strict=True))
        measured = _within(str(labels.get(outcome, outcome)), about.measure if outcome else "")
        yield _Column(name, measured, lines, means, sizes, bases)


def _outcome_of(term: str, outcomes: tuple[str, ...]) -> str:
    if len(outcomes) == 1:
        return outcomes[0]
    return max((name for name in outcomes if term.startswith(f"{name}:")), key=len, default="")


def _places(size: float, digits: int) -> int:
    return max(digits - 1 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else 0


def _decimals(column: _Column, columns: Sequence[_Column]) -> int:
    """The same for all columns of an outcome."""
    alike = [each for each in columns if each is column or (each.outcome == column.outcome != "")]
    pairs = np.array(
        [[line["estimate"], line["se"]] for each in alike for line in each.lines.values()], float
    )
    largest = np.nan_to_num(np.abs(pairs)).max()
    return max(min(_places(largest, 3), 3), _places(largest, 2))


def _fixed(value: float, places: int) -> str:
    return "" if pd.isna(value) else f"{round(value, places) + 0.0:,.{places}f}"


def _cells(line: pd.Series | None, places: int, flexible: bool, stars: bool) -> list[str]:
    """The estimate, its standard error and its adjusted p-value."""
    if line is None or pd.isna(line["estimate"]):
        return ["", "", ""]
    if flexible and line["se"] > 1e-9 * abs(line["estimate"]):  # a smaller one is rounding error
        places = max(places, _places(line["se"], 2))
    p, adjusted = line.get("p_adjusted", line.get("p_value", np.nan)), line.get("p_adjusted", np.nan)
    return [
        _fixed(line["estimate"], places) + "*" * sum(stars and p < level for level in _STARS),
        "" if pd.isna(line["se"]) else f"({_fixed(line['se'], places)})",
        "" if pd.isna(adjusted) else "[<0.001]" if adjusted < 0.001 else f"[{adjusted:.3f}]",
    ]


def _notes(
    entries: Sequence[tuple[str, Entry]], columns: Sequence[_Column], stars: bool, adjusted: bool
) -> Iterator[str]:
    clustered = any(entry.synopsis.clusters for _, entry in entries)
    yield "Standard errors are in parentheses" + ", and allow for the clusters shown" * clustered + "."
    if adjusted:
        yield "In brackets are p-values adjusted for all the estimates of the same analysis."
    if stars:
        yield f"Stars mark {'those ' * adjusted}p-values below 0.1 (*), 0.05 (**) and 0.01 (***)."
    holders: dict[str, dict[str, None]] = defaultdict(dict)
    for column in columns:
        for treatment, base in column.bases.items():
            holders[f"The base arm of “{treatment}” is “{base}”."][column.name] = None
    for name, entry in entries:
        for caution in entry.cautions:
            holders[str(caution)][name] = None
    for note, names in holders.items():
        yield note if len(names) == len(entries) else f"{series(list(names), len(names))}: {note}"
