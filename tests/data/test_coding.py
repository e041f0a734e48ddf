import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("error::momentforest.DataWarning")


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400), "z": rng.integers(2, size=400)})
    data["w"] = np.where(rng.random(400) < 0.9, data.z, 1 - data.z)
    return data.assign(y=1 * (rng.random(400) < 0.3 + 0.4 * data.w), r=(2 * data.z - 1) * rng.random(400))


def dml(score):
    return mf.DML(score, LinearRegression(), n_folds=2, n_jobs=1)


FITS = {
    "treatment": mf.Treatment("y", "w"),
    "linear": mf.Linear("y", ["w"]),
    "logit": mf.Logit("y", ["w"]),
    "poisson": mf.Poisson("y", ["w"]),
    "iv": mf.IV("y", "w", "z"),
    "rdd": mf.RDD("y", "r", treatment="w", bandwidth=1),
    "plr": dml(mf.PLR("y", "w", ["x"])),
    "pliv": dml(mf.PLIV("y", "w", ["x"], "z")),
    "irm": dml(mf.IRM("y", "w", ["x"])),
    "iivm": dml(mf.IIVM("y", "w", ["x"], "z")),
}


@pytest.mark.parametrize("name", FITS)
def test_labels_mean_the_same_in_every_role(trial, name):
    words = pd.Categorical(np.where(trial.y, "Yes", "No"), ["Yes", "No"])
    data = trial.assign(
        y=words, w=np.where(trial.w, "cash", "pure control"), z=np.where(trial.z, "won", "lost")
    )
    fit = FITS[name].fit(data)
    pd.testing.assert_frame_equal(fit.tidy(), FITS[name].fit(trial).tidy())
    assert "'y' counts as 1 where it is 'Yes'" in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("treated", "base"),
    [
        *[("Intervention", "Usual care"), ("Eligible", "Not eligible"), ("post", "pre"), ("after", "before")],
        *[("CBT", "Wait-list"), ("Drug", "Standard of care"), ("Insured", "Uninsured"), ("cash", "no cash")],
        *[("1. Cash", "2. Control group"), ("Ja", "Nein"), ("T", "C"), ("Treatment", "Zero"), ("w", "x")],
        *[("Coaching", "business_as_usual"), ("Cash", "PureControl"), ("Pest control", "Placebo")],
    ],
)
def test_the_words_decide_the_base(trial, treated, base):
    fit = mf.Treatment("y", "w").fit(trial.assign(w=np.where(trial.w, treated, base)))
    assert fit.estimates[0] == pytest.approx(trial.y[trial.w == 1].mean() - trial.y[trial.w == 0].mean())


@pytest.mark.parametrize("name", ["treatment", "iv", "rdd", "plr", "irm"])
@pytest.mark.parametrize("levels", [("blue", "green"), (1, 2), ("Fertiliser", "Pest control")])
def test_a_guessed_base_is_announced(trial, name, levels):
    with pytest.warns(mf.DataWarning, match="`base`") as caught:
        FITS[name].fit(trial.assign(w=np.where(trial.w, *levels)))
    assert all(repr(level) in str(caught[0].message) for level in levels)


@pytest.mark.parametrize(
    ("base", "others", "sure"),
    [
        ("No E-Mail", ["Mens E-Mail", "Womens E-Mail"], True),
        ("no_email", ["mens", "womens"], True),
        ("Not contacted", ["Door", "Phone"], True),
        ("No phone call", ["Early", "Late"], True),
        ("No deadline", ["Long deadline", "Short deadline"], True),
        ("No-interest loan", ["Grant", "Loan"], False),
        ("No answer", ["Door", "Phone"], False),
    ],
)
def test_one_of_several_arms_goes_without(trial, base, others, sure):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = mf.Treatment("y", "w").fit(trial.assign(w=np.resize([*others, base], 400)))
    assert bool(caught) != sure
    assert f"Each of the 2 other arms of 'w' is compared with the base level {base!r}." in fit.notes


def test_a_base_or_an_order_settles_the_guess(trial):
    colours = np.where(trial.w, "blue", "green")
    named = mf.Treatment("y", "w", base="green").fit(trial.assign(w=colours))
    ordered = mf.Treatment("y", "w").fit(trial.assign(w=pd.Categorical(colours, ["green", "blue"], True)))
    assert named.estimates[0] == ordered.estimates[0] > 0


@pytest.mark.parametrize("name", ["treatment", "logit", "rdd", "plr"])
@pytest.mark.parametrize("levels", [("urban", "rural"), (1, 2), ("Yes", "Refused")])
def test_a_guessed_side_of_the_outcome_is_announced(trial, name, levels):
    with pytest.warns(mf.DataWarning, match="(?i)recode"):
        FITS[name].fit(trial.assign(y=np.where(trial.y, *levels)))


@pytest.mark.parametrize("name", ["treatment", "plr"])
def test_missing_codes_are_named_once_wherever_the_table_came_from(trial, name, tmp_path):
    data = trial.assign(y=trial.r.round(2).where(trial.index % 20 > 0, 9998))
    with pytest.warns(mf.DataWarning, match="9998 in 20 rows"):
        FITS[name].fit(data)
    data.to_csv(tmp_path / "trial.csv", index=False)
    FITS[name].fit(mf.read_table(tmp_path / "trial.csv", not_missing=9998))


def test_weights_must_be_numbers(trial):
    for weights in (np.where(trial.y, "Yes", "No"), pd.date_range("2020", periods=400)):
        with pytest.raises(mf.InputError, match="'k'"):
            mf.Treatment("y", "w").fit(trial.assign(k=weights), weights="k")


@pytest.mark.parametrize("name", ["treatment", "plr"])
def test_a_dose_that_may_be_arms_says_so(trial, name):
    with pytest.warns(mf.DataWarning, match="dose"):
        fit = FITS[name].fit(trial.assign(w=np.resize([0, 1, 2, 3, 5], 400)))
    assert "(0, 1, 2, 3, 5) are codes of arms" in " ".join(fit.summary().split())
    with pytest.warns(mf.DataWarning) as caught:
        FITS[name].fit(trial.assign(w=trial.w.where(trial.index > 0, 200)))
    assert "all but 1 rows, which hold 200" in str(caught[0].message)
    assert "dose" not in FITS[name].fit(trial.assign(w=trial.r)).summary()
