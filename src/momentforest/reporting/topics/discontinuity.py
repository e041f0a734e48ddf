"""The checks of a regression discontinuity: its picture, other bandwidths, and sorting at the cutoff."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.cautions import quietly
from momentforest.core.errors import InputError
from momentforest.core.types import Floats
from momentforest.data.columns import factorize, numeric
from momentforest.moments import RDD, RDDChecks
from momentforest.moments._rdd import FEW_VALUES
from momentforest.reporting import _rdd_plots as rdd_plots
from momentforest.reporting.comparison import SIDES, cutoff_text
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.topics.differences import holm
from momentforest.reporting.wording import (
    number,
    p_text,
    series,
)


def compute(subject: Subject, earlier: Parts) -> Part | None:
    if not isinstance(model := subject.model, RDD):
        return None
    checks, details, level = (
        RDDChecks(model, subject.data, **subject.sampling),
        subject.pooled.details,
        subject.level,
    )
    curves, robust = checks.curves(), details["inference"] == "robust"
    inferences = {details["inference"]: subject.pooled.tidy(level)}
    with quietly(), suppress(InputError):  # the other kind, which a narrow window may not allow
        other = "conventional" if robust else "robust"
        inferences[other] = (
            _same_window(subject, inference=other, bias_bandwidth=None)
            .fit(subject.data, **subject.sampling)
            .tidy(level)
        )
    treated, untreated = (f"{side} {cutoff_text(subject)}" for side in SIDES[model.treated])
    at_cutoff = curves[(curves["variable"] == model.outcome) & (curves["distance"] == 0)].set_index("side")
    control_mean = at_cutoff["fitted"]["below" if "above" in model.treated else "above"]
    running = subject.quoted(model.running)
    window = (
        "every row"
        if np.isinf(details["bandwidth"])
        else f"{number(details['bandwidth'])} on each side of the cutoff"
    )
    return {
        "opening": {
            "Window": f"{window}, {'as given' if model.bandwidth else 'chosen from the data'}",
            "Sides": f"{details['n_treated_side']:,} with {running} {treated}, "
            f"and {details['n_other_side']:,} {untreated}",
            "Control mean": f"{number(control_mean)}, at the cutoff on the untreated side",
        },
        "lines": [subject.lines("first stage", table) for table in _first_stage(subject)],
        "inferences": pd.concat([subject.lines(name, table) for name, table in inferences.items()]),
        "robust": robust,
        "running": model.running,
        "bandwidth": details["bandwidth"],
        "bins": checks.bins(),
        "curves": curves,
        "bandwidths": checks.bandwidths(level=level),
        "density": checks.density(),
        "density_test": checks.density_test(level),
        "covariates": _covariate_jumps(subject),
    }


def _same_window(subject: Subject, **changes: Any) -> RDD:
    details = subject.pooled.details
    settled = {name: details.get(name) for name in ("bandwidth", "inference", "bias_bandwidth")}
    return replace(subject.model, **settled | changes)


def _jump(subject: Subject, values: Floats, **changes: Any) -> pd.DataFrame:
    """The jump in other values than the outcome's, on the same rows and window."""
    outcome = subject.model.outcome
    data = subject.data.assign(**{outcome: np.where(subject.data[outcome].isna(), np.nan, values)})
    if subject.model.treatment is not None:
        data = data[data[subject.model.treatment].notna()]
    with quietly():
        sharp = _same_window(subject, treatment=None, base=None, **changes)
        return sharp.fit(data, **subject.sampling).tidy(subject.level)


def _first_stage(subject: Subject) -> Iterator[pd.DataFrame]:
    if (name := subject.model.treatment) is None:
        return
    column, levels = subject.data[name], subject.coded(name).levels
    if not levels:
        yield _jump(subject, numeric(column))
    else:
        codes, known = factorize(column)
        yield _jump(subject, 1.0 * (codes == known.index(levels[1])))


def _covariate_jumps(subject: Subject) -> pd.DataFrame | None:
    """For each covariate of numbers or of two labels. None should jump."""
    lines = []
    for name in subject.columns("splitting column", "control"):
        column = subject.data[name]
        if subject.used[name].nunique() < 2 or (subject.holds_labels(name) and column.nunique() > 2):
            continue
        with suppress(InputError):  # too few rows have it
            values = (
                np.where(column.isna(), np.nan, factorize(column)[0])
                if subject.holds_labels(name)
                else numeric(column)
            )
            lines.append(_jump(subject, values, controls=(), fixed_effects=()).assign(term=name))
    if not lines:
        return None
    table = pd.concat(lines, ignore_index=True).rename(columns={"term": "column"})
    return table.assign(p_adjusted=holm(table["p_value"].to_numpy()))


def caution(part: Part, findings: Findings) -> Iterator[str]:
    size = 1 - findings.level
    if (p_value := part["density_test"]["p_value"].iloc[0]) < size:
        yield f"Rows bunch on one side of the cutoff ({p_text(p_value)}), which casts doubt on the design."
    elif p_value >= size and (heaping := part["density_test"]["note"].iloc[0]):
        yield heaping
    yield from (note for note in findings.notes if note.endswith(FEW_VALUES))
    if (jumps := part["covariates"]) is not None and (
        jumping := jumps["column"][jumps["p_adjusted"] < size]
    ).size:
        names = series([findings.quoted(name) for name in jumping])
        yield f"The two sides also differ at the cutoff in {names}, which casts doubt on the design."
    table = part["bandwidths"].dropna(subset="se")
    if len(set(np.sign(table["lower"]) + np.sign(table["upper"]))) > 1:
        yield "Whether the interval includes zero depends on the bandwidth."


def show(part: Part, findings: Findings) -> Iterator[Section]:
    running = findings.label(part["running"])
    bins, curves = (
        part[name].assign(variable=part[name]["variable"].map(findings.label)) for name in ("bins", "curves")
    )
    guide = (
        "Means in bins, without controls, and the fit on each side within the bandwidth. The conventional "
        "estimate ignores the bias of that smoothing; the robust one corrects for it, and its interval "
        f"allows for doing so. The finding gives the {'robust' if part['robust'] else 'conventional'} one "
        "(--inference)."
    )
    tables = [part["inferences"], *part["lines"]]
    figure = partial(rdd_plots.plot_discontinuity, bins, curves, running)
    yield Section("discontinuity", "The discontinuity", guide, figure, pd.concat(tables, ignore_index=True))
    if len(table := part["bandwidths"]):
        guide = (
            "The estimate in narrower and wider windows. Narrow ones are noisier, and wide ones more biased."
        )
        figure = partial(rdd_plots.plot_bandwidths, table, part["bandwidth"])
        yield Section(
            "bandwidths", "Sensitivity to the bandwidth", guide, figure, table.drop(columns="multiple")
        )
    test = part["density_test"]
    guide = (
        "If rows can choose their side, more of them lie just on one side, and the sides are not comparable. "
    )
    if np.isnan(p_value := test["p_value"].iloc[0]):
        guide += test["note"].iloc[0]
    else:
        verdict = "jumps" if p_value < 1 - findings.level else "shows no clear jump"
        guide += (
            f"Here the density {verdict} at the cutoff ({p_text(p_value)}). {test['note'].iloc[0]}".rstrip()
        )
    figure = partial(rdd_plots.plot_density, part["density"], running)
    table = None if np.isnan(p_value) else test.drop(columns="note")
    yield Section("density", "Density at the cutoff", guide, figure, table)
    if (table := part["covariates"]) is not None:
        guide = (
            "Each covariate's own jump, in the same window. One that was fixed beforehand should have none."
        )
        table = table.assign(column=table["column"].map(findings.label))
        yield Section("covariate_jumps", "Balance at the cutoff", guide, table=table)
