"""Marginal effects: their errors, the edges of a domain, steps and empty cells."""

import numpy as np
import pytest
from helpers import OUTCOMES

from wemixpy import DataWarning, mix


@pytest.mark.parametrize(
    ("term", "values", "slope"),
    [
        ("log1p(v)", lambda x: np.where(x < -1, 0, np.exp(9 + 2 * x)), lambda v: 1 / (1 + v)),
        ("log(v)", lambda x: np.exp(6 * x), lambda v: 1 / v),
        ("sqrt(v)", lambda x: np.exp(5 * x), lambda v: 0.5 / np.sqrt(v)),
        ("log(1 - v)", lambda x: 1 - np.exp(3 * x - 12), lambda v: -1 / (1 - v)),
        ("log(v - 1999)", lambda x: 1999 + np.exp(2 * x), lambda v: 1 / (v - 1999)),
        ("I(v^1.5)", lambda x: np.maximum(x, 0), lambda v: 1.5 * np.sqrt(v)),
        ("pmax(v, 1)", lambda x: np.round(x), lambda v: (v > 1) + (v == 1) / 2),
        ("ifelse(v > 0.0005, v - 0.0005, 0)", lambda x: x, lambda v: 1.0 * (v > 0.0005)),
        ("ifelse(log(v) > 1, log(v) - 1, 0)", np.exp, lambda v: (v > np.e) / v),
        ("I(sign(v) * log1p(abs(v)))", lambda x: x, lambda v: 1 / (1 + abs(v))),
        ("I(v - round(mean(v)) + (v > 100))", lambda x: x, np.ones_like),
        ("exp(v / 1e9)", lambda x: x * 1e9, lambda v: np.exp(v / 1e9) / 1e9),
    ],
)
def test_the_effect_is_the_mean_derivative(pupils, term, values, slope):
    pupils["v"] = values(pupils.x)
    fit = mix(f"y ~ {term} + (1|cls)", pupils, ["w", None])
    expected = fit.params.iloc[1] * np.average(slope(pupils.v), weights=pupils.w)
    assert fit.marginal_effects().estimate["v"] == pytest.approx(expected, rel=1e-4)


def test_a_spline_without_knots_has_the_effect_of_a_cubic(pupils):
    spline = mix("y ~ bs(x, df=3) + (1|cls)", pupils).marginal_effects()
    b = mix("y ~ x + I(x^2) + I(x^3) + (1|cls)", pupils).params.to_numpy()
    expected = np.mean(b[1] + 2 * b[2] * pupils.x + 3 * b[3] * pupils.x**2)
    assert spline.estimate["x"] == pytest.approx(expected, rel=1e-5)


def test_a_row_with_a_missing_predictor_has_no_slope(pupils):
    pupils.loc[::4, "z"] = np.nan
    fit = mix("y ~ ifelse(is.na(z), 0, z) + is.na(z) + (1|cls)", pupils)
    assert fit.marginal_effects().estimate["z"] == pytest.approx(0.75 * fit.params.iloc[1])


def test_an_infinite_slope_is_nan(pupils):
    fit = mix("y ~ z + sqrt(v) + (1|cls)", pupils.assign(v=pupils.x.clip(0)))
    with pytest.warns(DataWarning, match="'v' is NaN.*no finite slope"):
        assert fit.marginal_effects().estimate.isna().tolist() == [False, True]


@pytest.mark.parametrize(
    "terms",
    [
        "np.signbit(x)",
        "x + np.searchsorted([0.1234], x)",
        "I(50 * x^3 - (x > 0.2) / 2)",
        "x + ifelse(flag, floor(x), 0)",
        "factor(round(x))",
        "x.rank()",
        "ifelse(x > k - 2, x, 0)",
        "x + I(x / abs(x))",
        "x + I(abs(x - 1.5) < 0.03)",
        "np.nan_to_num(log(x + 1))",
        "bs(x, df=3, degree=0)",
        "ave(x, cls, FUN=function(v) floor(v))",
        "I(x - x.groupby(cls).transform('mean'))",
        "pmax(x, 0) + I(pmax(x, 0) == 0)",
    ],
)
@pytest.mark.filterwarnings("ignore:The standard error is NaN for .factor")  # x is 4 in one class
def test_any_step_is_found(pupils, terms):
    fit = mix(f"y ~ z + {terms} + (1|cls)", pupils)
    with pytest.warns(DataWarning, match="'x' has no marginal effect"):
        assert list(fit.marginal_effects(["z", "x"]).index) == ["z"]


@pytest.mark.parametrize(
    ("y", "family"), [("y", None), ("passed", "binomial"), ("grade", "ordinal")]
)
def test_an_effect_that_needs_an_empty_cell_is_nan(pupils, y, family):
    with pytest.warns(DataWarning, match="collinear"):
        fit = mix(f"{y} ~ x + f * flag + (1|cls)", pupils.query("f != 'c' | ~flag"), family=family)
    with pytest.warns(DataWarning, match="empty cell"):
        missing = fit.marginal_effects().estimate.isna().groupby("term", sort=False).all()
    assert missing.to_dict() == {"x": False, "f[T.b]": False, "f[T.c]": True, "flag[T.True]": True}
    count = ((pupils.f == "c") & pupils.flag).sum()
    with pytest.warns(DataWarning, match=f"{count} new rows"):
        fit.predict(pupils, effects="zero")


def test_a_variable_dropped_whole_leaves_the_other_effects(pupils):
    with pytest.warns(DataWarning, match="twice"):
        fit = mix("y ~ x + twice + (1|cls)", pupils.assign(twice=2 * pupils.x))
    with pytest.warns(DataWarning, match="'twice' is NaN"):
        effects = fit.marginal_effects().estimate
    assert effects["x"] == pytest.approx(fit.params["x"]) and np.isnan(effects["twice"])


def test_group_means_are_held_fixed_and_labels_get_contrasts(pupils):
    fit = mix("y ~ x + ave(x, cls) + as.character(k) + (1|cls)", pupils)
    effects = fit.marginal_effects().estimate
    assert list(effects.index) == ["x", "k[T.2]", "k[T.3]"]
    np.testing.assert_allclose(effects, fit.params.iloc[[1, 3, 4]], rtol=1e-6)


def test_an_empty_cell_of_an_interaction_factor(pupils):
    fit = mix("y ~ interaction(f, flag) + (1|cls)", pupils.query("f != 'c' | ~flag"))
    with pytest.warns(DataWarning, match="empty cell"):
        assert fit.marginal_effects("f").estimate.isna().tolist() == [False, True]


def test_marginal_effects_of_a_linear_model_are_its_coefficients(pupils):
    fit = mix("y ~ x + f + flag + factor(k) + (x|cls)", pupils, ["w", "w2"], True)
    table = fit.marginal_effects()
    assert list(table.index) == ["x", "f[T.b]", "f[T.c]", "flag[T.True]", "k[T.2]", "k[T.3]"]
    np.testing.assert_allclose(
        table[["estimate", "std_error"]].T, [fit.params[1:], fit.bse[1:]], rtol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["logit", "negative binomial", "ordinal"])
def test_marginal_effects_and_their_errors_by_perturbing_the_weights(pupils, name):
    y, family = OUTCOMES[name]
    data = pupils[pupils.school <= 7]

    def effects(school=0, factor=1.0):
        top = data.w3 * np.where(data.school == school, factor, 1)
        fit = mix(
            f"{y} ~ x * flag + (0 + x|school)", data, ["w1", top], True, family=family, nQuad=7
        )

        def mean(**columns):
            predicted = fit.predict(data.assign(**columns), "response", effects="marginal")
            return np.average(predicted, axis=0, weights=data.w1 * top)

        slope = (mean(x=data.x + 1e-4) - mean(x=data.x - 1e-4)) / 2e-4
        return fit, np.ravel([slope, mean(flag=True) - mean(flag=False)])

    fit, expected = effects()
    influence = np.array([effects(g, 1.02)[1] - effects(g, 0.98)[1] for g in range(1, 8)]) / 0.04
    table = fit.marginal_effects()
    np.testing.assert_allclose(table.estimate, expected, rtol=1e-5)
    np.testing.assert_allclose(
        table.std_error, np.sqrt(7 / 6 * (influence**2).sum(axis=0)), rtol=5e-3
    )


def test_a_step_has_no_marginal_effect(pupils):
    fit = mix("y ~ x + ifelse(k > 2, 1, 0) + floor(z) + (1|cls)", pupils)
    with pytest.warns(DataWarning, match="'k', 'z' has no marginal effect"):
        assert list(fit.marginal_effects().index) == ["x"]
