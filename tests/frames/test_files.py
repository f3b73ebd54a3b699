"""Files as other programs leave them give the clean fit, or a message that names the column."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same_fit

from wemixpy import DataWarning, InputError, mix, rescale_weights, split_weights

TWO = "y ~ x + (1|cls)"
ORDER = ["c", "a", "b"]


def spoilt(data, column, marks):
    values = data[column].tolist()
    values[::24] = np.resize(np.array(marks, dtype=object), 22)
    return data.assign(**{column: values})


@pytest.mark.parametrize("mark", ["NA", ".", ".a", "NULL", "None", "N/A", "#N/A"])
def test_text_for_missing_is_named_unless_the_call_deals_with_it(pupils, mark):
    data = spoilt(pupils, "f", [mark])
    with pytest.warns(DataWarning, match=f"'f' has the text '{mark}' in 22 rows"):
        assert mix("y ~ f + (1|cls)", data).nobs == 528
    with pytest.warns(DataWarning, match="'f' has the text"):
        mix(TWO, data, subset="f != 'a'")
    with pytest.warns(DataWarning, match="'cls' has the text .* one group"):
        mix(TWO, spoilt(pupils, "cls", [mark]))
    assert mix("y ~ f + (1|cls)", data, subset=f"f != '{mark}'").nobs == 506


@pytest.mark.parametrize("labels", [["none", "car", "bus"], ["None", "Some", "A lot"]])
def test_none_can_be_a_level(pupils, labels):
    pupils["f"] = pupils.f.map(dict(zip("abc", labels, strict=True)))
    assert len(mix("y ~ f + (1|cls)", pupils).params) == 3


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ("x", [-999]),
        ("x", [99]),
        ("x", [9997, 9998, 9999]),
        ("x", [-99, 999.9]),
        ("y", [9999999]),
        ("z", [-9]),
        ("k", [8, 9]),
        ("w", [9999]),
    ],
)
def test_a_code_far_from_the_other_values(pupils, column, codes):
    shown = ", ".join(map(str, codes))
    with pytest.warns(DataWarning, match=f"'{column}' is {shown} in 22 rows"):
        mix("y ~ x + k + offset(z) + (1|cls)", spoilt(pupils, column, codes), ["w", None])


@pytest.mark.parametrize(("origin", "unit"), [(2000, 1), (0.3, 1e-5), (-7e6, 37)])
def test_a_code_in_any_origin_and_unit(pupils, origin, unit):
    data = spoilt(pupils, "x", [999])
    with pytest.warns(DataWarning, match="'x' is .* in 22 rows, far from"):
        mix(TWO, data.assign(x=origin + unit * data.x))


def test_codes_in_ids_and_in_the_weight_tools(pupils):
    with pytest.warns(DataWarning, match="'cls' is 9999 in 22 rows"):
        mix(TWO, spoilt(pupils, "cls", [9999]))
    for tool in (rescale_weights, split_weights):
        with pytest.warns(DataWarning, match="'w' is 9999"):
            tool(spoilt(pupils, "w", [9999]), np.array(["cls"]), "w")


def test_codes_that_the_call_deals_with_are_quiet(pupils):
    data = spoilt(pupils, "x", [-999])
    assert_same_fit(mix(TWO, data, subset="x > -999"), mix(TWO, pupils[data.x > -999]))
    assert mix("y ~ ifelse(x == -999, 0, x) + (1|cls)", data).nobs == 528
    with pytest.warns(DataWarning, match="'x' is -999"):
        mix("y ~ I(x > 0) + (1|cls)", data)


TAILS = {
    "lognormal": lambda rng, n: rng.lognormal(0, 3, n),
    "top-coded": lambda rng, n: np.minimum(rng.lognormal(10.5, 1, n).round(-3), 99999),
    "counts": lambda rng, n: rng.negative_binomial(0.2, 0.05, n),
    "of groups": lambda rng, n: rng.lognormal(4, 2, n // 8).round().repeat(8),
    "rare dummy": lambda rng, n: 1 * (np.arange(n) % 200 == rng.integers(100)),
    "zeros and fees": lambda rng, n: rng.integers(0, 2, n) * rng.normal(1000, 10, n),
    "a few losses": lambda rng, n: rng.normal(20, 9, n).round(),
}


@pytest.mark.parametrize("tail", TAILS)
def test_a_true_tail_is_quiet(pupils, tail):
    for seed in range(5):
        assert mix(TWO, pupils.assign(x=TAILS[tail](np.random.default_rng(seed), 528))).nobs == 528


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
        in_dask,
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
def test_a_slip_in_a_subset_shows_the_right_call(pupils, slip, right):
    pupils["class.size"] = pupils.k
    pupils["f"] = pupils.f.replace("a", "a=b")
    with pytest.raises(InputError) as caught:
        mix(TWO, pupils, subset=slip)
    assert f"subset={right!r}" in str(caught.value)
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
