"""update(), the null model, the variance explained, and group_mean()."""

import pickle

import numpy as np
import pytest
from helpers import OUTCOMES, assert_same_fit

from wemixpy import DataWarning, InputError, JackknifeZones, lr_test, mix
from wemixpy.formula._split import parse_formula
from wemixpy.formula._update import updated

OLD = "y ~ a * b + offset(log(t)) + (1|g) + (1|`my h`)"
REST = "(1|g) + (1|`my h`) + offset(log(t))"


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        (OLD, ". ~ . + c - b:a", f"y ~ a + b + c + {REST}"),
        (OLD, "~ . - a * b", f"y ~ 1 + {REST}"),
        (OLD, "- 1", f"y ~ 0 + a + b + a:b + {REST}"),
        (OLD, "log(.) ~ . - offset(log( t )) - ( 1 | g )", "log(y) ~ a + b + a:b + (1|`my h`)"),
        (OLD, "z ~ c + (1|k)", "z ~ c + (1|k)"),
        ("y ~ a + (1|g)", ". ~ . * I(b * .5)", "y ~ a + I(b * .5) + a:I(b * .5) + (1|g)"),
        ("y ~ a + b + (1|g)", ". ~ .^2 + (a|g)", "y ~ a + b + a:b + (a|g)"),
        ("y ~ a + (1|g)", ". ~ . + (0+a|g)", "y ~ a + (1|g) + (0+a|g)"),
        ("y ~ 0 + (1|g)", ". ~ . + x.1", "y ~ 0 + x.1 + (1|g)"),
        ("y ~ 0 + (1|g)", ". ~ x + .", "y ~ 0 + x + (1|g)"),
        ("y ~ 0 + (1|g)", ". ~ . + 1", "y ~ 1 + (1|g)"),
        ("y ~ C(f, Treatment('.')) + (1|g)", "+ `a.`", "y ~ C(f, Treatment('.')) + `a.` + (1|g)"),
    ],
)
def test_updated_formulas(old, change, new):
    assert updated(parse_formula(old), change) == new


@pytest.mark.parametrize("change", [". ~ . - c", ". ~ . - (a|g)", ". ~ . - offset(t)", "c", 3])
def test_a_change_that_cannot_be_made(change):
    with pytest.raises(InputError, match="cannot be removed|Write it like|must be text"):
        updated(parse_formula(OLD), change)


def test_what_named_a_removed_variable_goes_with_it(pupils):
    options = {"center_grand": "~x + log(z)", "center_group": {"cls": "x"}, "scaling": "size"}
    options |= {
        "plausible_values": {"v": ["k", "right"]},
        "weights": ["w1", "w2"],
        "cWeights": True,
    }
    fit = mix("y ~ x + log(z) + v + (1|cls)", pupils, **options)
    expected = mix(
        "y ~ log(z) + (1|cls)",
        pupils,
        ["w1", "w2"],
        True,
        center_grand="~log(z)",
        method="pairwise",
    )
    assert_same_fit(fit.update(". ~ . - x - v", method="pairwise"), expected)


def test_other_rows_are_said(pupils):
    fit = mix("y ~ x + (1|cls)", pupils)
    pupils["gappy"] = pupils.z.mask(pupils.k == 1)
    with pytest.warns(DataWarning) as caught:
        larger = fit.update("+ gappy")
    assert "other rows" in str(caught[-1].message)
    with pytest.raises(InputError, match="different rows"):
        larger.variance_explained(fit)
    stored = pickle.loads(pickle.dumps(larger))
    assert stored.null_model().nobs == larger.nobs < fit.nobs
    with pytest.raises(InputError, match="Pass `data`"):
        stored.update("- gappy")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "pairwise"])
@pytest.mark.parametrize("name", OUTCOMES)
def test_the_null_model_of_every_family(pupils, name, method):
    y, family = OUTCOMES[name]
    data = pupils.assign(zone=pupils.school % 3, half=pupils.school % 2)
    options = {"family": family, "method": method, "design": JackknifeZones("zone", "half")}
    call = (data, ["w1", "w3"], True)
    fit = mix(f"{y} ~ x + offset(z/9) + (1|school)", *call, center_grand="x", **options)
    assert_same_fit(fit.null_model(), mix(f"{y} ~ offset(z/9) + (1|school)", *call, **options))
    assert lr_test(fit.null_model(), fit).tested == ("x",)


def test_variance_explained_by_level(pupils):
    fit, null = (mix(f"y ~ {x} + (1|school/cls)", pupils) for x in ("x + stratum", "1"))
    found = fit.variance_explained()
    assert found.index.tolist() == ["cls:school", "school", "Residual"]
    np.testing.assert_allclose(found, 1 - fit.varDF.vcov / null.varDF.vcov, rtol=1e-5)


def test_a_probit_explains_what_its_latent_outcome_does():
    rng = np.random.default_rng(0)
    g, x = np.arange(400).repeat(30), rng.normal(size=12_000)
    latent = x + rng.normal(0, 0.6, 400)[g] + rng.normal(size=len(g))
    data = {"g": g, "x": x, "latent": latent, "y": 1 * (latent > 0)}
    found = mix("y ~ x + (1|g)", data, family=OUTCOMES["probit"][1]).variance_explained()
    np.testing.assert_allclose(
        found, mix("latent ~ x + (1|g)", data).variance_explained(), atol=0.05
    )


def weighted_means(data, values, keys):
    return (values * data.w).groupby(keys).transform("sum") / data.w.groupby(keys).transform("sum")


def test_a_group_s_mean_is_of_the_column_before_centering(pupils):
    pupils["m"] = weighted_means(pupils, pupils.x, pupils.cls)
    pupils["share"] = weighted_means(pupils, pupils.f == "a", pupils.school)
    options = {"weights": ["w", None], "center_group": {"cls": "x"}}
    fit = mix(
        "y ~ x * group_mean(x, cls) + group_mean(f == 'a', school) + (1|cls)", pupils, **options
    )
    expected = mix("y ~ x * m + share + (1|cls)", pupils, **options)
    assert_same_fit(fit, expected)
    np.testing.assert_allclose(fit.predict(pupils[::50]), expected.predict(pupils[::50]))
    np.testing.assert_allclose(fit.marginal_effects(), expected.marginal_effects("x"), rtol=1e-5)


def test_group_means_when_ids_restart(pupils):
    pupils["number"] = pupils.groupby("school").cls.rank(method="dense")
    with pytest.raises(InputError, match="school/number"):
        mix("y ~ group_mean(x, number) + (1|school/number)", pupils)
    found = mix("y ~ group_mean(x, school/number) + (1|school/number)", pupils)
    assert_same_fit(found, mix("y ~ ave(x, cls) + (1|school/number)", pupils))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ group_mean(f, cls)", "share of a factor"),
        ("y ~ group_mean(x)", "Write group_mean"),
        ("y ~ group_mean(x, clss)", "Did you mean 'cls'"),
        ("group_mean(y, cls) ~ x", "is for predictors"),
    ],
)
def test_bad_group_means(pupils, formula, words):
    with pytest.raises(InputError, match=words):
        mix(f"{formula} + (1|cls)", pupils)
