"""Any dtype, index, row order or kind of frame gives the clean frame's result."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from helpers import assert_same_fit

from wemixpy import DataWarning, mix

FORMULA = "y ~ x + f + flag + I(k^5) + (1|cls)"


def fit(data, formula=FORMULA, **options):
    return mix(formula, data, ["w", "w2"], cWeights=True, **options)


CHANGES = {
    "shuffled": lambda d: d.sample(frac=1, random_state=1),
    "duplicate index": lambda d: d.set_axis(d.index % 5),
    "multi-index": lambda d: d.set_index(["school", "z"]),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow-backed": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "int8": lambda d: d.astype({"k": "int8", "cls": "int8", "w2": "uint8"}),
    "sparse": lambda d: d.astype({"x": pd.SparseDtype(float, 0)}),
    "decimals": lambda d: d.assign(x=d.x.map(lambda v: Decimal(str(v)))),
    "numbers as text": lambda d: d.astype({"x": str, "y": "string", "w": str}),
    "categorical weights": lambda d: d.astype({"w2": "category"}),
    "categorical logical": lambda d: d.astype({"flag": "category"}),
    "padded labels": lambda d: d.assign(f=d.f.mask(d.index % 2 == 0, d.f + " ")),
    "bytes": lambda d: d.assign(f=d.f.map(str.encode)),
    "unused level": lambda d: d.assign(f=pd.Categorical(d.f, ["none", "a", "b", "c"])),
    "float ids": lambda d: d.assign(cls=d.cls / 4),
    "huge ids": lambda d: d.assign(cls=d.cls + 2**62),
    "mixed ids": lambda d: d.assign(cls=[str(c) if k % 2 else c for k, c in enumerate(d.cls)]),
    "tuple ids": lambda d: d.assign(cls=list(zip(d.school, d.cls, strict=True))),
    "big-endian": lambda d: d.astype({"cls": ">i4", "x": ">f8"}),
    "half-precision ids": lambda d: d.astype({"cls": "float16"}),
    "dates as ids": lambda d: d.assign(cls=pd.to_datetime(d.cls, unit="D")),
    "odd unused columns": lambda d: pd.concat([d.assign(z=np.nan), d.z, d.x.rename(0)], axis=1),
    "dict": lambda d: d.to_dict("list"),
    "polars": pl.from_pandas,
    "lazy polars": lambda d: pl.from_pandas(d).lazy(),
    "polars categorical": lambda d: pl.from_pandas(d).cast({"f": pl.Categorical}),
    "polars enum": lambda d: pl.from_pandas(d).cast({"f": pl.Enum(["a", "b", "c"])}),
    "arrow": pa.Table.from_pandas,
    "arrow dictionary": lambda d: pa.Table.from_pandas(d.astype({"f": "category"})),
}


@pytest.mark.parametrize("change", CHANGES)
def test_change_of_form(pupils, change):
    data = CHANGES[change](pupils)
    changed, clean = fit(data), fit(pupils)
    assert_same_fit(changed, clean)
    assert list(changed.coef.index) == list(clean.coef.index)
    np.testing.assert_allclose(changed.predict(data), changed.fittedvalues)
    np.testing.assert_allclose(np.sort(changed.resid), np.sort(clean.resid), atol=1e-6)


@pytest.mark.parametrize("change", ["nullable", "arrow-backed", "objects", "polars", "arrow"])
def test_missing_values_of_every_kind(pupils, change):
    data = pupils.convert_dtypes()
    for row, column in enumerate(["y", "x", "f", "flag", "k", "cls", "w"]):
        data.loc[row * 9, column] = pd.NA
    with pytest.warns(DataWarning, match="Dropped 7 of 528 rows: 1 with missing 'y', 1 with"):
        changed = fit(CHANGES[change](data))
    assert_same_fit(changed, fit(pupils.drop(range(0, 63, 9))))


@pytest.mark.parametrize("reader", ["read_stata", "read_dta", "read_spss", "read_sav"])
def test_stata_and_spss_files(pupils, tmp_path, reader):
    pupils.loc[3, "x"] = np.nan
    coded = pupils.assign(f=pupils.f.map({"a": 1, "b": 2, "c": 3}), flag=pupils.flag.astype(int))
    labels = {"f": {1: "a", 2: "b", 3: "c", 9: "Invalid"}}
    path = str(tmp_path / "pupils")
    if reader in ("read_stata", "read_dta"):
        coded.astype({"k": "int8", "f": "int8"}).to_stata(path, value_labels=labels)
    else:
        pyreadstat.write_sav(coded, path, variable_value_labels=labels)
    if hasattr(pd, reader):
        data = getattr(pd, reader)(path)
    else:
        data = getattr(pyreadstat, reader)(path, apply_value_formats=True)[0]
    with pytest.warns(DataWarning, match="1 with missing 'x'"):
        assert_same_fit(fit(data), fit(pupils.dropna()))


def test_blank_text_is_missing(pupils):
    with pytest.warns(DataWarning, match="2 with missing 'f'"):
        changed = fit(pupils.assign(f=["", "  ", *pupils.f[2:]]))
    assert_same_fit(changed, fit(pupils[2:]))


def test_results_come_back_on_the_users_rows(pupils):
    clean = fit(pupils.drop(4))
    data = pupils.assign(x=pupils.x.mask(pupils.index == 4)).rename(index="row{}".format)
    data = data.sample(frac=1, random_state=2)
    before = data.copy()
    with pytest.warns(DataWarning):
        changed = fit(data)
    pd.testing.assert_frame_equal(data, before)
    assert list(changed.resid.index) == list(data.index.drop("row4"))
    expected = clean.resid.rename(index="row{}".format)
    pd.testing.assert_series_equal(changed.resid[expected.index], expected, atol=1e-6)
    assert changed.predict(data).index.equals(data.index) and np.isnan(changed.predict(data).row4)


def test_later_changes_to_the_data_do_not_reach_the_fit(pupils):
    fitted = fit(pupils, "y ~ x + I(x^2) + (1|cls)")
    before = fitted.marginal_effects()
    pupils.loc[:, ["x", "w", "y"]] = 1.0
    pd.testing.assert_frame_equal(fitted.marginal_effects(), before)


def test_rows_are_dropped_before_centering_and_scaling(pupils):
    options = {"center_group": {"cls": "~x"}, "scaling": "size"}
    pupils.loc[[0, 1], "w"], pupils.loc[[1, 20], "y"] = [0, -9], np.nan
    causes = "Dropped 3 of 528 rows: 2 with missing 'y', 2 with a zero or negative weight 'w'"
    with pytest.warns(DataWarning, match=causes):
        changed = fit(pupils, **options)
    assert_same_fit(changed, fit(pupils.drop([0, 1, 20]), **options))
    assert causes in " ".join(changed.summary().as_text().split())


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda d: d.astype({"k": str}), r"'k' is text.*factor\(k\)"),
        (lambda d: d.assign(f=d.f.mask(d.index < 30, d.f.str.upper())), "differ only in case"),
        (lambda d: d.assign(cls=[f"{c:0{k % 4}d}" for k, c in enumerate(d.cls)]), "'001', '01'"),
        (lambda d: d.assign(f=d.f.mask(d.index == 3, "b.")), "'b', 'b.'"),
        (lambda d: d.assign(f=np.where(d.k > 1, "a b", "a\tb")), "differ only in case"),
        (lambda d: d.assign(f="a"), "'f' has only the level 'a'"),
        (lambda d: d.assign(flag=False), r"Dropped 'flag\[T.True\]'"),
        (lambda d: d.assign(x=0.1 * (d.f == "b") + 1e3), r"Dropped 'f\[T.b\]'"),
        (lambda d: d.assign(cls=np.float32(d.cls * 4 + 2**25)), "too large for their type"),
    ],
)
@pytest.mark.filterwarnings("ignore:The standard error is NaN")  # a level is left in one class
def test_doubtful_columns_are_named(pupils, change, warning):
    with pytest.warns(DataWarning, match=warning):
        fit(change(pupils))


def test_categories_of_an_ordinal_outcome(pupils):
    clean = fit(pupils, "grade ~ x + (1|cls)", family="ordinal")
    words = pupils.grade.map({1: "poor", 2: "fair", 3: "good", 4: "best"})
    pupils["y"] = pd.Categorical(words, ["poor", "fair", "so-so", "good", "best"])
    with pytest.warns(DataWarning, match="empty categories 'so-so'"):
        declared = fit(pupils, "y ~ x + (1|cls)", family="ordinal")
    assert_same_fit(declared, clean)
    assert list(declared.ancillary.index) == ["poor|fair", "fair|good", "good|best"]
    for unordered in (words, words.astype("category")):
        with pytest.warns(DataWarning, match="best < fair < good < poor"):
            fit(pupils.assign(y=unordered), "y ~ x + (1|cls)", family="ordinal")
    with pytest.warns(DataWarning, match="high < low"):
        fit(pupils, "ifelse(grade > 2, 'high', 'low') ~ x + (1|cls)", family="ordinal")


@pytest.mark.parametrize("values", [(False, True), (1, 2), ("no", "yes"), (-0.5, 0.5)])
def test_codings_of_a_binary_outcome(pupils, values):
    coded = pupils.assign(passed=pupils.passed.map(dict(enumerate(values))))
    fits = (fit(data, "passed ~ x + (1|cls)", family="binomial") for data in (coded, pupils))
    assert_same_fit(*fits)


@pytest.mark.parametrize(
    "convert",
    [pa.Table.from_pandas, lambda d: pa.Table.from_pandas(d).to_pandas(types_mapper=pd.ArrowDtype)],
)
def test_an_arrow_dictionary_keeps_its_order(pupils, convert):
    pupils["f"] = pd.Categorical(pupils.f, ["c", "b", "a"])
    assert_same_fit(fit(convert(pupils)), fit(pupils))


def test_bands_and_unicode_forms_are_levels(pupils):
    bands = pupils.f.map({"a": "0", "b": "1-2", "c": "3+"})
    forms = pupils.f.mask(pupils.f == "c", np.where(pupils.index % 2, "\u00fc", "u\u0308"))
    for labels in (bands, forms):
        assert_same_fit(fit(pupils.assign(f=labels)), fit(pupils))


@pytest.mark.parametrize("query", ["m != 2", "t == 'one' or m > 2", "t in ['one', 'three']"])
def test_a_query_reads_columns_as_formulas_do(pupils, query):
    pupils["m"] = pupils.k.mask(pupils.index % 5 == 0)
    pupils["t"] = pupils.m.map({1: "one ", 2: " two", 3: "three"})
    assert fit(pupils, subset=query).resid.index.equals(pupils.index[pupils.m.isin([1, 3])])


@pytest.mark.filterwarnings("ignore:The standard error is NaN")  # a level is left in one class
def test_a_doubtful_query_warns(pupils):
    pupils["t"] = pupils.f.mask(pupils.index < 4)
    with pytest.warns(DataWarning, match="keeps 4 rows with missing 't'"):
        fit(pupils, subset="t != 'a'")
    with pytest.warns(DataWarning, match=r"keeps every row\.$"):
        fit(pupils, subset="k >= 0")
