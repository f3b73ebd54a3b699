"""Wald and likelihood-ratio tests, information criteria and the comparison of weightings."""

import numpy as np
import pytest
from helpers import assert_same_fit
from scipy import stats

from wemixpy import DataWarning, InputError, compare_weightings, datasets, lr_test, mix, waldTest

WEIGHTS = ["w_student", "w_school"]


@pytest.mark.parametrize(
    ("smaller", "larger", "tail"),
    [
        ("x + (1|cls)", "x + f + (1|cls)", {2: 1}),
        ("I(x + z) + (1|cls)", "x + z + (1|cls)", {1: 1}),
        ("x + (x||cls)", "x + (x|cls)", {1: 1}),
        ("x + (1|cls)", "x + (x||cls)", {1: 0.5}),
        ("x + (1|cls)", "x + (x|cls)", {1: 0.5, 2: 0.5}),
        ("x + (1|school)", "x + (1|cls) + (1|school)", {1: 0.5}),
    ],
)
def test_model_based_lr_test_is_the_classical_one(pupils, smaller, larger, tail):
    small, large = (mix(f"y ~ {terms}", pupils, cov_type="model") for terms in (smaller, larger))
    test, ratio = lr_test(small, large), 2 * (large.llf - small.llf)
    assert test.statistic == pytest.approx(ratio) and test.df == max(tail)
    expected = sum(share * stats.chi2.sf(ratio, df) for df, share in tail.items())
    assert test.pvalue == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_dispersion_is_tested_on_its_boundary(pupils):
    fits = [
        mix("days ~ x + (1|cls)", pupils, family=f, cov_type="model")
        for f in ("poisson", "negative_binomial")
    ]
    expected = stats.chi2.sf(2 * (fits[1].llf - fits[0].llf), 1) / 2
    assert lr_test(*fits).pvalue == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("pooled", [False, True])
def test_lr_test_is_close_to_the_design_based_wald_test(sample, pooled):
    options = {"plausible_values": {"math": ["pv1math", "pv2math", "pv3math"]}} if pooled else {}
    small, large = (
        mix(f"math ~ {terms} + (1|school)", sample, WEIGHTS, cov_type="gllamm", **options)
        for terms in ("escs", "escs + sex")
    )
    assert lr_test(small, large).statistic == pytest.approx(large.tvalues.iloc[2] ** 2, rel=0.02)


def test_the_size_of_top_weights_cannot_change_a_comparison(sample):
    def figures(first, second):
        small, large = (
            mix(
                f"math ~ {terms} + (1|school)",
                sample,
                [sample[w] * k for w in WEIGHTS],
                scaling="size",
            )
            for terms, k in (("escs", first), ("escs + private", second))
        )
        return lr_test(small, large).pvalue, small.aic, large.aic, large.bic

    np.testing.assert_allclose(figures(1e-4, 1e6), figures(1, 1), rtol=1e-6)


def test_aic_charges_the_design_effects(sample):
    fit = mix("math ~ 1 + (1|school)", sample, WEIGHTS, top_scaling="sample", cov_type="gllamm")
    # Each school's score, by differences of its own log-likelihood.
    at, scores = fit.tidy().estimate.to_numpy(), []
    share = len(sample) / sample.w_student.sum()
    for _, rows in sample.groupby("school"):
        w, top = (rows.w_student / rows.w_school).to_numpy(), rows.w_school.iloc[0] * share
        y = rows.math.to_numpy()

        def loglik(mean, between, within, w=w, y=y):
            n, centre = w.sum(), np.average(y, weights=w)
            total = within + n * between
            squares = w @ (y - centre) ** 2 / within + n * (centre - mean) ** 2 / total
            return -((n - 1) * np.log(within) + np.log(total) + squares) / 2

        scores.append([top * (loglik(*at + h) - loglik(*at - h)) / 2e-2 for h in 1e-2 * np.eye(3)])
    meat = 60 / 59 * np.transpose(scores) @ scores
    assert fit.aic + 2 * fit.llf == pytest.approx(2 * np.trace(fit.invHessian @ meat), rel=1e-5)


def slope_models(data, **options):
    terms = ("(1|school)", "(escs||school)")
    return [mix(f"math ~ escs + {term}", data, WEIGHTS, **options) for term in terms]


@pytest.mark.parametrize("scaling", [None, "size"])
def test_a_variance_is_tested_under_effective_scaling(scaling):
    data = datasets.simulate_survey(1, schools=60, slope_sd=8).sample
    found, expected = (lr_test(*slope_models(data, scaling=s)) for s in (scaling, "effective"))
    assert found.rescaled and not expected.rescaled and "scaling='effective'" in repr(found)
    assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-4)


@pytest.mark.parametrize("options", [{"scaling": "effective"}, {"method": "mlwin"}], ids=str)
def test_a_variance_test_that_cannot_hold_its_size_names_the_method(sample, options):
    with pytest.warns(DataWarning, match="method='pairwise'"):
        assert 0 < lr_test(*slope_models(sample, **options)).pvalue <= 1
    assert not lr_test(*slope_models(sample, method="pairwise")).rescaled


def test_wald_tests_take_either_label(pupils):
    fit = mix("y ~ f * flag + I(x^2) + (1|cls)", pupils)
    names = ["f[T.b]", "f[T.c]:flag[T.True]"]
    gaps = fit.params[names] - [0.1, 0]
    expected = gaps @ np.linalg.solve(fit.cov_params().loc[names, names], gaps)
    test = waldTest(fit, coefs=["fb", names[1]], hypothesis=[0.1, 0])
    assert (test.Wald, test.df, test.p) == pytest.approx((expected, 2, stats.chi2.sf(expected, 2)))
    assert list(test.H0) == [0.1, 0] and list(test.HA) == list(fit.params[names])
    joint = fit.wald_test("f[T.b] = 0.1, fc:flagTRUE = 0")
    df = fit.df_resid
    assert joint.pvalue == pytest.approx(stats.f.sf(expected * (df - 1) / (2 * df), 2, df - 1))
    assert fit.wald_test("fb = 0.1, fc:flagTRUE", use_f=False).statistic == pytest.approx(expected)
    single = fit.t_test("I(x^2) = 0, (Intercept)")
    np.testing.assert_allclose(single.conf_int(), fit.conf_int().loc[["I(x^2)", "Intercept"]])
    assert "P>|t|" in str(single) and "F test" in str(joint)


def test_wald_test_of_theta_uses_thetas_covariance(sleep):
    fit = mix("Reaction ~ Days + (Days|Subject)", sleep)

    def theta(v):
        return np.linalg.cholesky(np.array([[v[0], v[2]], [v[2], v[1]]]) / v[3]).T[
            np.triu_indices(2)
        ]

    at = fit.varDF.vcov.to_numpy()
    slopes = np.array([(theta(at + e) - theta(at - e)) / 2e-4 for e in 1e-4 * np.eye(4)])
    covariance = slopes.T @ fit.var_theta.to_numpy() @ slopes
    assert waldTest(fit, "Lambda").Wald == pytest.approx(
        theta(at) @ np.linalg.solve(covariance, theta(at))
    )
    one = waldTest(fit, "Lambda", "Subject.Days", 0.1)
    assert one.Wald == pytest.approx((theta(at)[2] - 0.1) ** 2 / covariance[2, 2])


def test_compare_weightings(sample):
    formula = "math ~ escs + (1|school)"
    result = compare_weightings(formula, sample, WEIGHTS)
    assert_same_fit(result.fits["unweighted"], mix(formula, sample))
    assert_same_fit(result.fits["unscaled"], mix(formula, sample, WEIGHTS))
    assert_same_fit(result.fits["effective"], mix(formula, sample, WEIGHTS, scaling="effective"))
    assert result.table["size", "estimate"].escs == result.fits["size"].params.escs
    assert "Do the weights change" in str(result) and "<table" in result._repr_html_()
    assert compare_weightings(formula, sample.assign(w=1), ["w", "w"]).test.p_value.eq(1).all()


def test_the_difference_of_weightings_is_jackknifed_as_a_difference(pupils):
    data, formula = pupils[pupils.school <= 10], "y ~ x + (1|school)"

    def gap(rows):
        return mix(formula, rows, ["w", "w3"], True).params - mix(formula, rows).params

    moves = np.array([gap(data[data.school != g]) - gap(data) for g in range(1, 11)])
    hotelling = gap(data) @ np.linalg.solve(0.9 * moves.T @ moves, gap(data))
    result = compare_weightings(formula, data, ["w", "w3"], cWeights=True, cov_type="jackknife")
    assert result.test.F.unscaled == pytest.approx(hotelling * 8 / 18, rel=1e-3)


@pytest.mark.parametrize("scaling", [None, "size", "effective"])
def test_a_middle_level_is_tested_under_the_larger_model_s_weights(scaling):
    data = datasets.simulate_survey(1, schools=30, students=15, stages=3).sample
    rng, weights = np.random.default_rng(16), ["w_student", "w_classroom", "w_school"]
    data["y"] = rng.normal(size=len(data)) + rng.normal(0, 0.5, 301)[data.school]

    def tested(y, **options):
        small = mix(f"{y} ~ (1|school)", data, WEIGHTS, **options)
        return lr_test(small, mix(f"{y} ~ (1|school/classroom)", data, weights, **options))

    assert tested("y", scaling=scaling).pvalue > 0.05 > tested("math", scaling=scaling).pvalue
    with pytest.raises(InputError, match="pairs other weights"):
        tested("y", method="pairwise")
