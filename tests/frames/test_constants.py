"""A constant means what its column means, or the warning says that it matches nothing."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_same_fit

from wemixpy import DataWarning, InputError, mix

MODEL = "y ~ x + (1|cls)"


@pytest.fixture
def data(pupils):
    day = pd.Timestamp("2021-06-01") + pd.to_timedelta(pupils.k, "D")
    return pupils.assign(
        code=pupils.k.map("{:02d}".format),
        word=pupils.k.map({1: "lo  ", 2: "mid ", 3: "hi  "}),
        blank=pupils.k.map({1: " ", 2: "two", 3: "three"}),
        rank=pd.Categorical.from_codes(pupils.k - 1, ["lo", "mid", "hi"], ordered=True),
        kind=pupils.k.astype("category"),
        day=day,
        date=day.dt.date,
        zoned=day.dt.tz_localize("Asia/Tokyo"),
        noon=day + pd.Timedelta(hours=12),
    )


@pytest.mark.parametrize(
    "test",
    [
        *(f'{name} == "2021-06-02"' for name in ("day", "date", "zoned")),
        'day not in ["2021-06-03", "2021-06-04"]',
        'day.isin(["2021-06-02"])',
        'k == "1"',
        "code == 1",
        "code not in [2, 3]",
        '"lo  " == word',
        'rank < "mid "',
        'blank == ""',
        'not blank != ""',
        'blank not in ["", "two", "three"] or blank.eq(" ")',
    ],
)
def test_constants_in_a_subset(data, test):
    rows = mix(MODEL, data, subset=f"{test} or k == 3").resid.index
    assert rows.equals(data.index[data.k != 2])


def test_a_polars_date(data):
    frame = pl.DataFrame({name: data[name].tolist() for name in ("y", "x", "cls", "date")})
    assert mix(MODEL, frame, subset='date != "2021-06-02"').nobs == (data.k != 1).sum()


@pytest.mark.parametrize(
    ("test", "said"),
    [
        ('word in ["lo", "Hi"]', "'Hi'; its values are 'hi', 'lo', 'mid'"),
        ('rank != "Lo"', "'Lo'; its values are 'lo', 'mid', 'hi'"),
        ('k != "one"', "'one'"),
        ("word != 1", "'1'"),
        ('noon != "2021-06-02"', "'2021-06-02'"),
    ],
)
def test_a_constant_that_matches_nothing(data, test, said):
    with pytest.warns(DataWarning, match=f"never equals {said}"):
        mix(MODEL, data, subset=f"{test} and x > -1")


def test_constants_in_a_formula(data):
    data["code"] = data.code.astype("category")
    clean = mix("y ~ I(k == 3) + (1|cls)", data)
    for term in ('word == "hi  "', "code %in% c(3)", "kind >= 3", "2.5 < kind"):
        assert_same_fit(mix(f"y ~ I({term}) + (1|cls)", data), clean)
    with pytest.warns(DataWarning, match="'word' never equals 'Lo'.*'hi', 'lo', 'mid'"):
        fit = mix('y ~ I(word %in% c("hi", "Lo")) + (1|cls)', data)
    np.testing.assert_allclose(fit.predict(data), clean.fittedvalues)


@pytest.mark.parametrize("dtype", [float, "Float64", object])
def test_zeros_of_a_transport_file(pupils, dtype):
    clean = pupils.assign(k=pupils.k - 1.0, cls=pupils.cls - pupils.cls.min(), w=pupils.index % 9)
    read = clean.assign(
        **clean[["k", "cls", "w"]].astype(float).replace(0, 2.0**-260).astype(dtype)
    )
    for formula, subset in (("y ~ factor(k) + (1|cls)", "cls != 0"), (MODEL, "k == 0")):
        with pytest.warns(DataWarning, match="zero or negative weight"):
            fits = [mix(formula, d, ["w", None], subset=subset) for d in (read, clean)]
        assert fits[0].params.equals(fits[1].params)


def test_levels_left_out_of_a_factor_predict_nothing(pupils):
    with pytest.warns(DataWarning, match="no value for"):
        fit = mix("y ~ factor(k, levels=c(3, 1)) + (1|cls)", pupils)
    predicted = fit.predict(pupils)
    assert predicted.isna().equals(pupils.k == 2)
    np.testing.assert_allclose(predicted.dropna(), fit.fittedvalues)


def test_slips_show_the_right_call(pupils):
    with pytest.raises(InputError, match=r"as for DataFrame.query.* \*\*"):
        mix(MODEL, pupils, subset="k^2 > 4")
    for name in ("var", "sum"):
        with pytest.raises(InputError, match=f"{name} takes one column"):
            mix(f"y ~ I(x / {name}(x, z)) + (1|cls)", pupils)
