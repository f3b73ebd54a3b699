"""R's spellings have R's meaning and labels, and formulaic's keep theirs."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from helpers import assert_same_fit, peer_figures

from wemixpy import DataWarning, mix


@pytest.mark.parametrize("case", peer_figures()["spellings"], ids=lambda case: case["terms"])
def test_terms_as_in_r(pupils, case):
    fit = mix(f"y ~ {case['terms']} + (1|cls)", pupils)
    # R labels a bare comparison without its parentheses, and so do we.
    assert list(fit.coef.index) == list(case["coef"])
    np.testing.assert_allclose(fit.coef, list(case["coef"].values()), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(fit.predict(pupils.head(5)), case["predicted"], rtol=1e-6)


@pytest.mark.parametrize(
    "terms",
    [
        "f * x",
        "C(k) + np.log(z)",
        "C(f, contr.treatment('b'))",
        "C(f, Treatment(reference='c')):x",
        "C(f, contr.sum)",
        "C(k, contr.poly)",
        "C(f, levels=['c', 'a', 'b'])",
        "I(x**2) + {z + 1}",
        "bs(z, df=4) + center(x)",
        "poly(z, degree=2)",
        "np.where(x > 0, z, 0)",
        "I(z - z.mean())",
        "`my x` + Q('z')",
    ],
)
def test_terms_as_in_formulaic(pupils, terms):
    pupils = pupils.assign(**{"my x": pupils.x}).astype({"f": object})
    matrix = model_matrix(terms, pupils)
    columns = {f"c{j}": matrix.iloc[:, j] for j in range(1, matrix.shape[1])}
    fit = mix(f"y ~ {terms} + (1|cls)", pupils)
    assert list(fit.params.index) == list(matrix.columns)
    assert_same_fit(fit, mix(f"y ~ {' + '.join(columns)} + (1|cls)", pupils.assign(**columns)))
    np.testing.assert_allclose(fit.predict(pupils.head(3)), fit.predict().head(3))


@pytest.mark.parametrize(
    "name", ["a.b", "class", "lambda", "in", "C", "np", "T", "pi", "f0", "größe", ".x"]
)
def test_any_name_works_bare_and_inside_calls(pupils, name):
    fit = mix(f"y ~ {name} + I({name}^2) + (0 + {name}|cls)", pupils.rename(columns={"x": name}))
    assert_same_fit(fit, mix("y ~ x + I(x^2) + (0 + x|cls)", pupils))
    assert list(fit.coef.index) == ["(Intercept)", name, f"I({name}^2)"]


@pytest.mark.parametrize(
    "name", ["a b", "x|g", "a~b", "(1)", "50%", "it's", "a:b", "1", "{x}", "a\\b"]
)
def test_backticks_hold_anything(pupils, name):
    data = pupils.rename(columns={"z": name, "cls": name * 2})
    fit = mix(f"y ~ `{name}` + log(`{name}`) + (1|`{name * 2}`)", data)
    assert_same_fit(fit, mix("y ~ z + log(z) + (1|cls)", pupils))


def test_strings_may_hold_brackets_and_bars(pupils):
    pupils["f"] = pupils.f.map({"a": "(a", "b": "b|~", "c": "c)"})
    fit = mix("y ~ relevel(f, ref='c)') + I(x * (f == \"b|~\")) + (1|cls)", pupils)
    assert fit.coef.index[1] == 'relevel(f, ref = "c)")(a'


def test_or_binds_loosest_and_a_missing_side_can_be_decided(pupils):
    fit = mix("y ~ I(x > 0 | !flag & z > 3) + (1|cls)", pupils)
    pupils["d"] = (pupils.x > 0) | (~pupils.flag & (pupils.z > 3))
    assert_same_fit(fit, mix("y ~ d + (1|cls)", pupils))


def test_is_na_keeps_its_rows(pupils):
    pupils.loc[::7, "x"] = np.nan
    fit = mix("y ~ ifelse(is.na(x), 0, x) + is.na(x) + (1|cls)", pupils)
    filled = pupils.assign(gap=pupils.x.isna(), x=pupils.x.fillna(0))
    assert_same_fit(fit, mix("y ~ x + gap + (1|cls)", filled))


def test_a_term_without_a_value_drops_its_rows_before_scaling(pupils):
    with pytest.warns(DataWarning, match=f"{(pupils.k == 3).sum()} with no value for 'ifelse"):
        fit = mix("y ~ ifelse(k == 3, NA, k) + scale(x) + (1|cls)", pupils)
    assert_same_fit(fit, mix("y ~ k + scale(x) + (1|cls)", pupils[pupils.k < 3]))


def test_ordered_factors_get_treatment_contrasts(pupils):
    pupils["f"] = pd.Categorical(pupils.f, ["c", "a", "b"], ordered=True)
    assert list(mix("y ~ f + (1|cls)", pupils).coef.index) == ["(Intercept)", "fa", "fb"]
    fit = mix("y ~ I(f > 'c') + (1|cls)", pupils)
    assert_same_fit(fit, mix("y ~ I(f != 'c') + (1|cls)", pupils))


def test_a_bare_power_warns(pupils):
    with pytest.warns(DataWarning, match=r"write I\(x\^2\)"):
        assert list(mix("y ~ x + x^2 + (1|cls)", pupils).params.index) == ["Intercept", "x"]


@pytest.mark.parametrize(
    "terms",
    [
        "(1|school) + x + (1|cls)",
        "x + (1|school/number)",
        "x + (1 | school:number) + ((1 | factor(school)))",
        "\n 1 + x +\n (1|school/cls)",
        "(x + (1|cls)) + (1|school)",
    ],
)
def test_ways_to_write_three_levels(pupils, terms):
    pupils["number"] = pupils.cls - pupils.groupby("school").cls.transform("min")
    call = (pupils, ["w1", "w2", "w3"], True)
    assert_same_fit(mix(f"y ~ {terms}", *call), mix("y ~ x + (1|cls) + (1|school)", *call))


def test_nested_groups_are_named_as_in_lme4(pupils):
    fit = mix("y ~ 1 + (1|stratum/school/cls)", pupils)
    assert list(fit.ranefMat) == ["cls:(school:stratum)", "school:stratum", "stratum"]
    assert list(fit.ranefMat["school:stratum"].index[:2]) == ["1:1", "2:1"]


def test_a_model_without_fixed_effects(pupils):
    for family, y in {"gaussian": "I(y - 11)", "binomial": "passed", "ordinal": "grade"}.items():
        fit = mix(f"{y} ~ 0 + (1|cls)", pupils, family=family)
        assert fit.converged and fit.params.empty and "cls" in fit.summary().as_text()
        assert len(fit.predict(pupils.head(3))) == 3
