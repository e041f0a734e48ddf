import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.linear_model import LinearRegression

import momentforest as mf
from momentforest.data.columns import is_categorical, numeric
from momentforest.data.cutoffs import distance_from
from momentforest.data.encoding import Encoding, learn_encoding

pytestmark = pytest.mark.filterwarnings("error::momentforest.DataWarning")

DAYS = np.array([0, 13, 45, 400, 2, 364])
DATES = pd.Series(pd.Timestamp("2021-01-01") + pd.to_timedelta(DAYS, "D"), name="when")
WRITTEN = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y", "%d%b%Y"),
    *("%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%Y年%m月%d日", "%Y-%m-%dT%H:%M:%SZ"),
    *("%m/%d/%Y %I:%M %p", "%d%b%Y:%H:%M:%S", "%Y-%m-%d %H:%M:%S.%f+05:30"),
]
TYPED = {
    "seconds": DATES.dt.as_unit("s"),
    "objects": DATES.dt.date,
    "datetimes": DATES.astype(object),
    "zoned": DATES.dt.tz_localize("Europe/Berlin"),
    "daily periods": DATES.dt.to_period("D"),
    "arrow": DATES.astype(pd.ArrowDtype(pa.date32())),
    "half written": DATES.astype(object).mask(DAYS < 20, DATES.astype(str)),
    "durations": DATES - DATES[0],
}


@pytest.mark.parametrize("form", [*WRITTEN, *TYPED])
def test_dates_in_any_form_count_days(form):
    column = TYPED[form] if form in TYPED else DATES.map(lambda date: date.strftime(form))
    frame = column.reindex(range(7)).to_frame("when")
    encoding, values = learn_encoding(frame, ["when"], ())
    np.testing.assert_array_equal(values[:, 0], [*DAYS, np.nan])
    assert encoding.text(0, 45.5) == ("45 days 12:00:00" if form == "durations" else "2021-02-15")
    # The fifth date alone is ambiguous, and is read as those of the training data were.
    assert encoding.encode(frame.iloc[[4]])[0, 0] == 2


@pytest.mark.parametrize(
    ("texts", "steps", "first"),
    [
        (["2020-11", "2021-01", "2020-12"], [0, 2, 1], "2020-11"),
        (["Nov 2020", "January 2021", "Dez 2020"], [0, 2, 1], "2020-11"),
        (["2020m11", "2021m1", "2020M12"], [0, 2, 1], "2020-11"),
        (["11/2020", "1/2021", "12/2020"], [0, 2, 1], "2020-11"),
        (["Q4 2020", "Q2 2021", "2021-Q1"], [0, 2, 1], "2020Q4"),
        (["2020-W53", "2021-W02", "2021-W01"], [0, 14, 7], "2020-12-28"),
        (["0 days 00:00:00", "2 days, 12:00:00"], [0, 2.5], "0 days"),
        (["9:00", "1:30 PM", "12:15:00"], [0, 4.5, 3.25], "09:00:00"),
        ([dt.time(9), dt.time(13, 30), dt.time(12, 15)], [0, 4.5, 3.25], "09:00:00"),
        (["2021-01-01T00:00Z", "2021-01-01T14:00+02:00"], [0, 0.5], "2021-01-01 00:00:00"),
    ],
)
def test_periods_and_times_of_day_are_ordered(texts, steps, first):
    encoding, values = learn_encoding(pd.DataFrame({"when": texts}), ["when"], ())
    assert values[:, 0].tolist() == steps
    assert encoding.text(0, 0) == first


@pytest.mark.parametrize(
    "texts", [["2009-10", "2010-11"], ["1:10", "1:20"], ["1.2.10", "1.3.11"], ["May", "June"], ["1001-01"]]
)
def test_labels_that_resemble_times_stay_labels(texts):
    assert is_categorical(pd.Series(texts))


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["01/02/2021", "03/04/2021"], "ambiguous.*2021-01-02 or 2021-02-01"),
        (["21-03-15", "21-04-28", "22-01-02"], "ambiguous"),
        (["13/02/2021", "02/13/2021"], "mixes"),
        (["2021-01-05"] * 30 + ["unknown"], "except for 'unknown'"),
    ],
)
def test_doubtful_dates_are_refused(texts, message):
    with pytest.raises(mf.InputError, match=message):
        numeric(pd.Series(texts, name="when"))


def test_new_data_may_hold_the_times_in_another_form():
    encoding, _ = learn_encoding(DATES.dt.tz_localize("Asia/Tokyo").to_frame(), ["when"], ())
    for new in (DATES, DATES.astype(str), DATES.dt.tz_localize("Asia/Tokyo").dt.tz_convert("UTC")):
        assert encoding.encode(new.to_frame())[:, 0].tolist() == DAYS.tolist()
    with pytest.raises(mf.InputError, match="must hold dates"):
        encoding.encode(pd.DataFrame({"when": DAYS}))
    with pytest.raises(mf.InputError, match="plain numbers"):
        Encoding(("when",), (None,)).encode(DATES.to_frame())


def test_a_fit_that_took_dates_as_labels_still_knows_them():
    for levels in (("14/01/2021", "01/01/2021"), ("2021-01-14 00:00:00", "2021-01-01 00:00:00")):
        assert Encoding(("when",), (levels,)).encode(DATES[:2].to_frame())[:, 0].tolist() == [1, 0]


@pytest.fixture(scope="module")
def rollout():
    rng = np.random.default_rng(0)
    day = rng.integers(900, size=600)
    w = 1 * (rng.random(600) < 0.2 + 0.6 * day / 900)
    when = pd.Timestamp("2021-01-01") + pd.to_timedelta(day, "D")
    y = w * (1 + 4 * (day > 450)) + day / 300 + 0.1 * rng.normal(size=600)
    return pd.DataFrame({"y": y, "w": w, "day": day, "when": when, "text": when.strftime("%d/%m/%Y")})


@pytest.mark.parametrize("name", ["when", "text"])
def test_a_date_adjusts_as_its_day_number_does(rollout, name):
    for fit in (
        lambda name: mf.Treatment("y", "w", [name]).fit(rollout),
        lambda name: mf.DML(mf.PLR("y", "w", [name]), LinearRegression(), n_jobs=1).fit(rollout),
    ):
        pd.testing.assert_frame_equal(fit(name).tidy(), fit("day").tidy())


def test_dates_that_many_rows_share_are_absorbed(rollout):
    data = rollout.assign(month=rollout.when.dt.to_period("M"))
    absorbed = mf.Treatment("y", "w", fixed_effects=["month"]).fit(data)
    pd.testing.assert_frame_equal(mf.Treatment("y", "w", ["month"]).fit(data).tidy(), absorbed.tidy())


def test_a_cutoff_may_be_a_date(rollout):
    for cutoff in ("2021-01-11", "11 Jan 2021", dt.date(2021, 1, 11), np.datetime64("2021-01-11")):
        np.testing.assert_array_equal(distance_from(rollout, "text", cutoff), rollout.day - 10)
    with pytest.raises(mf.InputError, match="`cutoff` must be one too"):
        distance_from(rollout, "when", 0.0)


def test_a_cutoff_within_a_period_is_announced():
    months = pd.DataFrame({"m": pd.period_range("2021-01", periods=3, freq="M")})
    for cutoff in ("2021-02", "2021-02-01", 733.0):  # the last is Stata's number for that month
        assert distance_from(months, "m", cutoff).tolist() == [-1, 0, 1]
    with pytest.warns(mf.DataWarning, match="within 2021-02"):
        distance_from(months, "m", "2021-02-15")


def test_single_precision_does_not_move_a_row_across_the_cutoff():
    frame = pd.DataFrame({"r": np.float32([0.6, 0.7, 0.8]).astype(float)})
    assert np.sign(distance_from(frame, "r", 0.7)).tolist() == [-1, 0, 1]
