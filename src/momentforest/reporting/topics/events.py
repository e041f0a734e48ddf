"""A panel's effects over time and by cohort, and whether its trends were parallel before adoption."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.cautions import quietly
from momentforest.core.errors import InputError
from momentforest.moments.did.panel import qualifying
from momentforest.moments.did.weightings import WEIGHTINGS
from momentforest.reporting._event_plot import plot_event_study
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.topics.estimates import PANEL_FACTS
from momentforest.reporting.wording import number, p_text, percent

TITLE = "The event study"


def compute(subject: Subject, earlier: Parts) -> Part | None:
    if (panel := subject.panel) is None:
        return None
    level, settings = subject.level, subject.settings
    drawing = {"seed": settings.get("seed", 0)}
    if subject.kind == "dml":  # a forest's draws are forests, and far fewer
        drawing |= {"scheme": settings.get("bootstrap", "efron"), "n_draws": settings.get("n_draws", 2000)}
    # The tables leave a cell without an interval blank, and say why.
    with quietly():
        study, cohorts, cells = panel.event_study(), panel.by_cohort(), panel.group_time()
        periods = panel.by_period()
        overall = [panel.overall(each).tidy(level).assign(term=each) for each in WEIGHTINGS]
        band = study.bootstrap(**drawing).tidy(level, simultaneous=True)
        try:
            p_value = float(study.pretrend_test(**drawing)["p_value"].iloc[0])
            tested = p_text(p_value)
        except InputError as refusal:
            p_value, tested = np.nan, str(refusal)
    table = study.tidy(level).assign(band_lower=band["lower"], band_upper=band["upper"])
    return {
        "table": table.drop(columns="term"),
        "cohorts": cohorts.tidy(level).drop(columns="term"),
        "periods": periods.tidy(level).drop(columns="term"),
        "overall": pd.concat(overall, ignore_index=True).rename(columns={"term": "weighting"}),
        "covariance": _covariance(study),
        "anticipation": study.anticipation,
        "cells": cells.tidy(level).drop(columns="term"),
        "p_value": p_value,
        "cautions": [
            *qualifying(panel.notes, True),
            *(note for note in study.notes if note not in panel.notes),
        ],
        "opening": {label: fact for label, fact in panel.facts().items() if label in PANEL_FACTS},
        "facts": {"Test of pre-trends": tested},
        "saved": {"event_study": study},
    }


def _covariance(study: Any) -> pd.DataFrame:
    times = study.labels["event_time"]
    return pd.concat([times, pd.DataFrame(study.covariance, columns=list(map(str, times)))], axis=1)


def say(part: Part, findings: Findings, term: str) -> Iterator[str]:
    after = part["table"].query("event_time >= 0").dropna(subset="se")
    if len(after) > 1 and after["event_time"].iloc[0] == 0:
        first, last = after["estimate"].iloc[[0, -1]]
        later = int(after["event_time"].iloc[-1])
        yield (
            f"The estimate is {number(first)} in the period of adoption, and {number(last)} in the units "
            f"seen {later} period{'s' * (later > 1)} later."
        )


def caution(part: Part, findings: Findings) -> Iterator[str]:
    yield from qualifying(part["cautions"], event_time=True)
    if np.isnan(p_value := part["p_value"]):
        yield "This assumes parallel trends, which these data cannot test."
    elif p_value < 1 - findings.level:
        yield (
            f"Treated and comparison units were already drifting apart before adoption ({p_text(p_value)}), "
            "so the estimate may not be the treatment's effect."
        )
    else:
        yield (
            f"Trends before adoption do not clearly differ ({p_text(p_value)}). That does not prove that "
            "they would have stayed parallel."
        )


def show(part: Part, findings: Findings) -> Iterator[Section]:
    table, early = part["table"], part.get("anticipation", 0)
    reference = f"event time {-1 - early}, before any anticipation" if early else "the period just before it"
    guide = (
        f"The mean effect by event time, the periods since adoption, against {reference}. "
        f"Under parallel trends those before {'that' if early else 'adoption'} are zero. "
        f"Each line is a {percent(findings.level)} "
        "interval; the band holds for all periods at once. N counts the treated units, and late periods hold "
        "only the early adopters."
    )
    band = table.assign(lower=table["band_lower"], upper=table["band_upper"])
    figure = partial(plot_event_study, table, band)
    yield Section("event_study", "Event study", " ".join([guide, *part["cautions"]]), figure, table)
    several = len(part["cohorts"]) > 1
    guide = (
        "Each cohort's mean effect over its treated periods. A cohort is named by its period of adoption. "
        "tables/group_time.csv has its effect in each period."
    )
    yield Section("cohorts", "Effect by cohort", guide, table=part["cohorts"], on_page=several)
    yield Section("group_time", "Effect by cohort and period", table=part["cells"], on_page=False)
    if "periods" not in part:  # findings saved before these tables existed
        return
    guide = "The mean effect over the rows that are treated in each period."
    yield Section("periods", "Effect by period", guide, table=part["periods"], on_page=several)
    guide = (
        "Three means of the same effects. By rows, early adopters count for more periods. By cohorts, each "
        "counts by its size. By event times, each length of exposure counts alike."
    )
    yield Section(
        "overall", "Overall effects", guide, table=part["overall"], on_page=len(part["periods"]) > 1
    )
    yield Section(
        "event_covariance", "Covariance of the event study", table=part["covariance"], on_page=False
    )
