"""Files as other programs leave them give the clean fit, or a message that names the column."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same_fit

from wemixpy import DataWarning, InputError, mix

TWO = "y ~ x + (1|cls)"
ORDER = ["c", "a", "b"]


def test_statas_missing_objects(pupils, tmp_path):
    pupils.loc[[3, 4], "x"], pupils["cls"] = np.nan, pupils.cls.mask(pupils.index == 9)
    pupils.to_stata(tmp_path / "pupils.dta")
    with pytest.warns(DataWarning, match="2 with missing 'x', 1 with missing 'cls'"):
        fit = mix(TWO, pd.read_stata(tmp_path / "pupils.dta", convert_missing=True))
    assert_same_fit(fit, mix(TWO, pupils.dropna()))


SPELLINGS = [int, float, "{:04d}".format, "{:.1f}".format]


@pytest.mark.parametrize("fitted", SPELLINGS)
@pytest.mark.parametrize("new", SPELLINGS)
def test_labels_spelt_otherwise_in_new_rows(pupils, fitted, new):
    old, rows = (pupils.assign(cls=pupils.cls.map(s), k=pupils.k.map(s)) for s in (fitted, new))
    fit = mix("y ~ factor(k) + (1|cls)", old)
    np.testing.assert_allclose(fit.predict(rows, allow_new_levels=True), fit.fittedvalues)


def test_an_id_that_nearly_matches_is_named(pupils):
    fit = mix(TWO, pupils.assign(cls=pupils.cls.map("C{:03d}".format)))
    with pytest.warns(DataWarning, match="'c1', which is not taken for the fit's 'C001'"):
        fit.predict(pupils.assign(cls=pupils.cls.map("c{}".format)), allow_new_levels=True)


@pytest.mark.parametrize("held_as", ["float32", "Float32", "float64"])
def test_single_precision_compares_as_it_is_written(pupils, held_as):
    pupils["age"] = pupils.k.map({1: 15.1, 2: 15.3, 3: 15.8})
    single = pupils.astype({"age": "float32"}).astype({"age": held_as})
    for query in ("age <= 15.3", "age in [15.1, 15.3]", "age != 15.8"):
        assert mix(TWO, single, subset=query).nobs == (pupils.k < 3).sum()
    fit, clean = (mix("y ~ I(age <= 15.3) + (1|cls)", data) for data in (single, pupils))
    assert_same_fit(fit, clean)
    np.testing.assert_allclose(clean.predict(single), clean.fittedvalues)


def test_scores_from_labels_that_were_only_sorted(pupils):
    for term in ("as.numeric(f)", "as.integer(factor(f))"):
        with pytest.warns(DataWarning, match="'f' in alphabetical order: 'a', 'b', 'c'"):
            mix(f"y ~ {term} + (1|cls)", pupils.astype({"f": "category"}))
    declared = pupils.assign(f=pd.Categorical(pupils.f, ORDER))
    scores = pupils.assign(x=pupils.f.map({"c": 1, "a": 2, "b": 3}))
    assert_same_fit(mix("y ~ as.numeric(f) + (1|cls)", declared), mix(TWO, scores))


@pytest.mark.slow
def test_dates_count_days_and_times_count_seconds(pupils):
    # In R, as.numeric(as.Date("2021-03-01")) is 18687.
    formula, days = "y ~ as.numeric(t) + (1|cls)", 18687 + 30 * pupils.k
    stamps = pd.Timestamp("2021-03-01") + pd.to_timedelta(30 * pupils.k, "D")
    forms = [pupils.assign(t=stamps), pupils.assign(t=stamps.dt.date)]
    forms.append(pl.from_pandas(forms[0]).cast({"t": pl.Date}))
    for data in forms:
        fit = mix(formula, data)
        assert_same_fit(fit, mix(TWO, pupils.assign(x=days)))
        assert mix(TWO, data, subset="t > '2021-04-15'").nobs == (pupils.k > 1).sum()
        for new in (*forms, pupils.assign(t=stamps.astype(str))):
            np.testing.assert_allclose(fit.predict(new), fit.fittedvalues)
    timed = mix(formula, pupils.assign(t=stamps + datetime.timedelta(hours=1)))
    seconds = mix(TWO, pupils.assign(x=days * 86400 + 3600))
    assert_same_fit(timed, seconds)
    np.testing.assert_allclose(
        timed.predict(forms[1]), seconds.predict(pupils.assign(x=days * 86400))
    )
    with pytest.raises(InputError, match="Cannot read 't' as dates"):
        timed.predict(pupils.assign(t="01/02/2021"))


def test_columns_in_the_index(pupils):
    data = pupils.set_index(["cls", "x", "w", "k"])
    fit, clean = (mix(TWO, d, ["w", None], subset="k > 1") for d in (data, pupils))
    assert_same_fit(fit, clean)
    np.testing.assert_allclose(fit.predict(data[pupils.k.to_numpy() > 1]), clean.fittedvalues)
    assert mix(TWO, pupils, subset="index < 300").nobs == 300


def test_a_categorical_of_booleans_keeps_its_order(pupils):
    data = pupils.assign(flag=pd.Categorical(pupils.flag, [True, False]))
    fit = mix("y ~ flag + (1|cls)", data)
    assert list(fit.params.index) == ["Intercept", "flag[T.False]"]
    assert_same_fit(fit, mix(TWO, pupils.assign(x=1 - pupils.flag)))
    np.testing.assert_allclose(fit.predict(pupils), fit.fittedvalues)
    assert fit.marginal_effects().estimate.iloc[0] == pytest.approx(fit.params.iloc[1])
    assert mix(TWO, data, subset="flag").nobs == pupils.flag.sum()


def test_rows_without_trials_are_dropped_before_scaling(pupils):
    pupils.loc[::4, ["right", "wrong"]] = 0
    tried = pupils[pupils.right + pupils.wrong > 0]
    options = {"weights": ["w", None], "family": "binomial", "scaling": "size"}
    with pytest.warns(DataWarning, match=f"{528 - len(tried)} with no trials"):
        fit = mix("cbind(right, wrong) ~ scale(x) + (1|cls)", pupils, **options)
    assert_same_fit(fit, mix("cbind(right, wrong) ~ scale(x) + (1|cls)", tried, **options))


def in_dask(data):
    return pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=3)


def in_chunks(data):
    return pa.concat_tables(pa.Table.from_pandas(part) for part in (data[:7], data[7:]))


@pytest.mark.parametrize(
    "convert",
    [
        pytest.param(in_dask, marks=pytest.mark.slow),
        in_chunks,
        pa.RecordBatch.from_pandas,
        lambda d: pl.from_pandas(d.astype({"f": str})).cast({"f": pl.Enum(ORDER)}),
    ],
)
def test_the_order_of_categories_survives(pupils, convert):
    pupils["f"] = pd.Categorical(pupils.f, ORDER, ordered=True)
    data, upper = convert(pupils), pupils.f != "c"
    assert list(mix("y ~ f + (1|cls)", data).params.index) == ["Intercept", "f[T.a]", "f[T.b]"]
    assert_same_fit(mix("y ~ I(f >= 'a') + (1|cls)", data), mix(TWO, pupils.assign(x=upper)))
    assert mix(TWO, data, subset="f >= 'a'").nobs == upper.sum()


@pytest.mark.slow
def test_arrow_and_polars_types(pupils):
    table, clean = pa.Table.from_pandas(pupils), mix("y ~ k + (1|cls)", pupils)
    for kind in (pa.decimal128(22, 2), pa.float16(), pa.uint8()):
        data = table.append_column("v", table["k"].cast(pa.float32()).cast(kind))
        for frame in (data, data.to_pandas(types_mapper=pd.ArrowDtype), pl.from_arrow(data)):
            assert_same_fit(mix("y ~ v + (1|cls)", frame), clean)
    nested = pa.array([[k] for k in pupils.k])
    for column in (nested, pa.nulls(528), table["k"].cast(pa.duration("ms"))):
        data = table.append_column("v", column)
        for frame in (data, pl.from_arrow(data)):
            with pytest.raises(InputError, match="'v'"):
                mix("y ~ v + (1|cls)", frame)
    twice = table.append_column("x", table["z"])
    assert_same_fit(mix("y ~ k + (1|cls)", twice), clean)
    with pytest.raises(InputError, match="several columns named 'x'"):
        mix(TWO, twice)


@pytest.mark.parametrize(
    ("slip", "right"),
    [
        ("k = 1", "k == 1"),
        ("k => 2 && f <> 'a=b'", "k >= 2 and f != 'a=b'"),
        ("k %in% c(1, 2) & !is.na(x)", "k in (1, 2) & not x.isna()"),
        ("flag == TRUE", "flag == True"),
        ("x != NA AND k = 1", "x.notna() and k == 1"),
        ("class.size > 1", "`class.size` > 1"),
    ],
)
def test_a_subset_in_another_language_is_refused(pupils, slip, right):
    pupils["class.size"] = pupils.k
    pupils["f"] = pupils.f.replace("a", "a=b")
    with pytest.raises(InputError, match="as for DataFrame.query, with =="):
        mix(TWO, pupils, subset=slip)
    assert mix(TWO, pupils, subset=right).nobs == len(pupils.query(right, engine="python"))


def test_subsets_that_do_not_mean_what_they_say(pupils):
    with pytest.raises(InputError, match="2 is compared with nothing"):
        mix(TWO, pupils, subset="k == 1 | 2")
    with pytest.raises(InputError, match="Text needs quotes"):
        mix(TWO, pupils, subset="f == a")
    with pytest.raises(InputError, match="'f'.* have no order"):
        mix(TWO, pupils.assign(f=pd.Categorical(pupils.f, ORDER)), subset="f >= 'b'")
    with pytest.warns(DataWarning, match="ranks 'f' by its spelling"):
        mix(TWO, pupils, subset="f >= 'b'")
    for query in ("not (f == 'a')", "~f.isin(['a'])", "(f == 'a') == False"):
        with pytest.warns(DataWarning, match="keeps 4 rows with missing 'f'"):
            mix(TWO, pupils.assign(f=pupils.f.mask(pupils.index < 4)), subset=query)
