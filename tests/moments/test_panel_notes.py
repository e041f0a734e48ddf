import pandas as pd
import pytest
from panels import staggered

import momentforest as mf

PANEL = staggered(0, n=80, periods=6)
DESIGN = mf.DiD("y", "w", "id", "year", ["x0"])


def notes(data, **fitting):
    return " ".join(mf.DML(DESIGN, n_jobs=1).fit(data, **fitting).notes)


def test_controls_and_weights_that_move_are_noted():
    assert "'x0' changes within units after adoption" in notes(PANEL.assign(x0=PANEL.x0 + PANEL.w))
    assert "weights change" in notes(PANEL, weights=PANEL.year)
    assert "weights change" in " ".join(DESIGN.fit(PANEL, weights=PANEL.year).notes)
    assert "change" not in notes(PANEL.assign(x0=PANEL.x0.where(PANEL.w == 0)), weights=PANEL.id + 1)


@pytest.mark.parametrize(
    "written",
    [
        lambda months: months,
        lambda months: pd.Categorical(months, ordered=True),
        lambda months: [f"2021-{month:02}" for month in months],
        lambda months: pd.to_datetime([f"2021-{month:02}-01" for month in months], utc=True),
    ],
    ids=["numbers", "categories", "months", "dates"],
)
def test_uneven_periods_are_noted_however_they_are_written(written):
    assert "unevenly" in notes(PANEL.assign(year=written(PANEL.year + 2 * (PANEL.year > 4))))
    assert "unevenly" not in notes(PANEL.assign(year=written(PANEL.year)))


def test_the_event_study_keeps_the_notes_that_bear_on_it():
    data = PANEL.assign(x0=PANEL.x0 + PANEL.w, year=PANEL.year + 2 * (PANEL.year > 4))
    fit = mf.DML(DESIGN, n_jobs=1).fit(data)
    study, cohorts = (" ".join(each.notes) for each in (fit.event_study(), fit.by_cohort()))
    assert "unevenly" in study and "unevenly" not in cohorts
    assert "'x0' changes" in study and "'x0' changes" in cohorts
