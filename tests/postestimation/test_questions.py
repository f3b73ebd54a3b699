"""Tests by a term's name, hypotheses, intervals for predictions, and influence."""

import numpy as np
import pandas as pd
import pytest
from helpers import OUTCOMES, estimates
from scipy import stats

from wemixpy import ConvergenceWarning, DataWarning, InputError, mix


def test_a_term_is_tested_as_its_coefficients_are(pupils):
    fit = mix("y ~ f * poly(x, 2) + cut(z, c(0, 2, 3, 5)) + (1|cls)", pupils)
    names, table = fit.params.index, fit.wald_test_terms().table
    assert table.df_constraint.to_dict() == {
        "Intercept": 1, "f": 2, "poly(x, 2)": 2, "cut(z, c(0, 2, 3, 5))": 2, "f:poly(x, 2)": 4
    }  # fmt: skip
    for text, chosen in [
        ("poly(x,2):f", names.str.contains(":")),
        ("cut(z, c(0, 2, 3, 5))", names.str.startswith("cut")),
        (["f", "f:poly(x, 2)"], names.str.startswith("f")),
    ]:
        expected = fit.wald_test(np.eye(len(names))[chosen])
        assert fit.wald_test(text).pvalue == pytest.approx(expected.pvalue)
    assert table.pvalue["f"] == pytest.approx(fit.wald_test("f[T.b], f[T.c]").pvalue)
    assert (
        "&lt;" not in (html := fit.wald_test_terms(True)._repr_html_()) and "Intercept" not in html
    )


def test_a_term_with_too_many_columns_has_no_test(pupils):
    fit = mix("y ~ x + poly(z, 5) + (1|stratum)", pupils)
    with pytest.warns(DataWarning, match="'poly.z, 5.' has no test"):
        assert fit.wald_test_terms().table.pvalue.isna().tolist() == [False, False, True]


@pytest.mark.parametrize("name", OUTCOMES)
def test_hypotheses_follow_the_delta_method(pupils, name):
    y, family = OUTCOMES[name]
    fit = mix(f"{y} ~ x + z + (1|cls)", pupils, ["w1", "w2"], True, family=family)
    (a, b), covariance = fit.params[["x", "z"]], fit.cov_params().loc[["x", "z"], ["x", "z"]]
    gradient = np.array([-b / a**2, 1 / a])
    error, variance = np.sqrt(gradient @ covariance @ gradient), fit.variance_components.iloc[0]
    found = fit.hypotheses(["z / x = 2", "2 == z / x, x = z", "log(var(Intercept|cls))"])
    np.testing.assert_allclose(found.estimate, [b / a, b / a, a - b, np.log(variance.estimate)])
    np.testing.assert_allclose(found.statistic[:2], (b / a - 2) / error, rtol=1e-5)
    assert found.std_error.iloc[3] == pytest.approx(variance.std_error / variance.estimate, 1e-5)


def test_callables_and_their_labels(pupils):
    fit = mix("grade ~ x + f + (1|cls)", pupils, family="ordinal")
    found = fit.hypotheses({"gap": "2|3 - 1|2", "odds": lambda p: np.exp(p[["x", "f[T.b]"]])})
    assert found.index.tolist() == ["gap", "odds[x]", "odds[f[T.b]]"]
    odds = np.exp(fit.params[:2])
    np.testing.assert_allclose(found.estimate, [fit.ancillary.estimate.diff().iloc[1], *odds])
    np.testing.assert_allclose(found.std_error[1:], odds * fit.bse[:2], rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "given", "words"),
    [
        ("hypotheses", "flag[T.true] / x", r"Did you mean 'flag\[T.True\]'"),
        ("hypotheses", "var(Intercept|cl)", r"Did you mean 'var\(Intercept\|cls\)'"),
        ("hypotheses", lambda p: p["residual"], "Did you mean 'Residual'"),
        ("hypotheses", lambda p: p["x"] > 0, "must return numbers"),
        ("hypotheses", "x > 0", "two-sided"),
        ("hypotheses", "x +", "Cannot read"),
        ("hypotheses", "1 = 1", "names no parameter"),
        ("hypotheses", "log(-x)", "no finite value"),
        ("hypotheses", np.eye(3), "t_test"),
        ("wald_test", "flags", "Did you mean 'flag'"),
    ],
)
def test_bad_hypotheses(pupils, method, given, words):
    with pytest.raises(InputError, match=words):
        getattr(mix("y ~ x + flag + (1|cls)", pupils), method)(given)


def test_the_interval_for_a_new_observation(sleep):
    fit, x = mix("Reaction ~ Days + (Days|Subject)", sleep), np.array([1, 7.0])
    result = fit.get_prediction(pd.DataFrame({"Days": [7, np.nan]}, ["a", "b"]))
    variance = x @ (fit.cov_params().to_numpy() + fit.varVC["Subject"].to_numpy()) @ x + fit.scale
    ends = x @ fit.params + stats.t.ppf([0.05, 0.95], 17) * np.sqrt(variance)
    np.testing.assert_allclose(result.conf_int(obs=True, alpha=0.1)[0], ends)
    assert result.summary_frame().loc["b"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTCOMES)
def test_a_prediction_is_the_mean_at_its_values(pupils, name):
    y, family = OUTCOMES[name]
    data = pupils.assign(x2=pupils.x + np.sin(pupils.z) / 5)
    options = {"plausible_values": {"x": ["x", "x2"]}, "cov_type": "small_sample"}
    fit = mix(
        f"{y} ~ x + (1|stratum)", data.assign(stratum=data.school // 3), family=family, **options
    )
    values = np.linspace(-1, 1, 9)
    found = fit.get_prediction({"x": values}).summary_frame()
    expected = fit.marginal_means(at={"x": values})
    np.testing.assert_allclose(found.iloc[:, :4], expected.iloc[:, [0, 1, 5, 6]], rtol=1e-6)
    predicted = fit.predict({"x": values}, "response", effects="marginal")
    np.testing.assert_allclose(found["mean"], np.ravel(predicted))
    assert ("obs_ci_lower" in found) == (name == "gaussian")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "pairwise"])
@pytest.mark.parametrize("name", ["gaussian", "logit", "negative binomial", "ordinal"])
def test_influence_equals_fitting_without_the_group(pupils, name, method):
    y, family = OUTCOMES[name]
    options = {"method": method, "scaling": "size" if method == "auto" else None, "family": family}

    def fitted(data):
        return mix(f"{y} ~ x + (1|school)", data, ["w1", "w3"], True, **options)

    fit = fitted(pupils[::-1])
    table, move = fit.influence(), estimates(fit) - estimates(fitted(pupils[pupils.school != 7]))
    assert table.index.tolist() == list(range(1, 25))
    assert np.abs((table.loc[7][:-1] - move) / fit.tidy().std_error.to_numpy()).max() < 1e-3
    if name != "ordinal":
        distance = move[:2] @ np.linalg.solve(fit.cov_params(), move[:2]) / 2
        assert table.cooks_distance[7] == pytest.approx(distance, rel=1e-2)


def test_influence_of_a_group_that_alone_has_a_level(pupils):
    with pytest.warns(DataWarning, match="rests on one group"):
        fit = mix("y ~ I(school == 3) + (1|school)", pupils)
    with pytest.warns(ConvergenceWarning, match="Without '3'"):
        assert fit.influence().dropna().index.tolist() == [k for k in range(1, 25) if k != 3]
    with pytest.raises(InputError, match="method='mlwin'"):
        mix("y ~ x + (1|school)", pupils, method="mlwin").influence()


@pytest.mark.slow
def test_the_median_odds_ratio_by_simulation(pupils):
    fit = mix("passed ~ x + (1|cls) + (1|school)", pupils, family="binomial")
    table = fit.median_odds_ratio()
    gaps = np.abs(np.subtract(*np.random.default_rng(0).normal(size=(2, 400_000))))
    for column in ("estimate", "conf_low", "conf_high"):
        sds = np.sqrt(fit.variance_components[column])
        np.testing.assert_allclose(np.log(table[column]), sds * np.median(gaps), rtol=5e-3)
    assert table.index.tolist() == ["cls", "school"]
    for formula, family in (("passed ~ x + (x|cls)", "binomial"), ("y ~ x + (1|cls)", None)):
        with pytest.raises(InputError, match="median_odds_ratio.. needs"):
            mix(formula, pupils, family=family).median_odds_ratio()


def test_a_term_beside_an_empty_cell_warns(pupils):
    with pytest.warns(DataWarning, match="Dropped"):
        fit = mix("y ~ f * flag + (1|cls)", pupils[(pupils.f != "a") | pupils.flag])
    with pytest.warns(DataWarning, match="not one at the reference level"):
        fit.wald_test("f")
    assert fit.wald_test("f:flag").df_num == 1


def test_the_root_of_a_variance_at_zero_has_no_error(pupils):
    data = pupils.assign(y=pupils.y - pupils.groupby("school").y.transform("mean"))
    fit = mix("y ~ x + (1|school)", data, cov_type="small_sample")
    assert fit.hypotheses("x + sqrt(var(Intercept|school))").std_error.isna().all()
