"""Unordered categories."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from estimation.problems import differences
from helpers import assert_same_fit, errors, estimates, peer_figures, repeat_units
from matplotlib import pyplot
from scipy import special, stats

from wemixpy import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    JackknifeZones,
    lr_test,
    mix,
    model_table,
    multinomial,
)
from wemixpy.estimation._methods import choose_method
from wemixpy.estimation._threads import numerics

WEIGHTS = {"weights": ["w1", "w2"], "cWeights": True}
FAMILY = {"family": "multinomial"}


@pytest.fixture
def data(pupils):
    rng = np.random.default_rng(3)
    eta = np.outer(pupils.x, [0, 0.5, -0.4]) + rng.normal(size=(100, 3))[pupils.cls]
    track = (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
    return pupils.assign(track=np.array(["a", "b", "c"])[track])


@pytest.mark.slow
def test_integer_weights_equal_repeated_units(data):
    formula, weights = "track ~ x + (1|cls) + (1|school)", ["w1", "w2", "w3"]
    fit = mix(formula, data, weights, True, nQuad=1, **FAMILY)
    long = mix(formula, repeat_units(data, ["cls", "school"], weights), nQuad=1, **FAMILY)
    np.testing.assert_allclose(estimates(fit), estimates(long), rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_likelihood_and_probabilities_equal_brute_force(data):
    data = data[data.cls <= 12]
    fit = mix("track ~ x + (1|cls)", data, ["w", "w2"], True, nQuad=31, **FAMILY)
    line = np.linspace(-7, 7, 141)
    u = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)

    def log_chances(x, beta):
        eta = np.reshape(beta, (2, 2)) @ [1, x] + u
        return special.log_softmax(np.c_[np.zeros(len(u)), eta], axis=1)

    prior, total = stats.multivariate_normal(cov=[[0.8, 0.3], [0.3, 0.5]]).logpdf(u), 0
    for _, rows in data.groupby("cls"):
        each = [
            r.w * log_chances(r.x, [0.1, 0.2, -0.3, 0.4])[:, "abc".index(r.track)]
            for r in rows.itertuples()
        ]
        total += rows.w2.iloc[0] * special.logsumexp(prior + sum(each) + np.log(0.01))
    assert fit.lnlf([0.1, 0.2, -0.3, 0.4, 0.8, 0.5, 0.3]) == pytest.approx(total, rel=1e-7)
    u = u @ np.linalg.cholesky(fit.varVC["cls"]).T
    mass = special.softmax(-(np.stack(np.meshgrid(line, line)) ** 2).sum(axis=0).ravel() / 2)
    found = fit.predict({"x": [0.7]}, "response", effects="marginal")
    np.testing.assert_allclose(
        found.iloc[0], mass @ np.exp(log_chances(0.7, fit.params)), atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "method", "nodes"),
    [
        ("(x|cls) + (1|school)", "auto", 1),
        ("(x||cls)", "auto", 2),
        ("(1|cls)", "auto", 21),
        ("(1|cls) + (1|school)", "pairwise", 3),
    ],
)
def test_derivatives_equal_finite_differences(data, terms, method, nodes):
    call = (f"track ~ x + {terms}", data[data.school < 5])
    with pytest.warns(ConvergenceWarning):
        fit = mix(*call, nQuad=nodes, method=method, max_iteration=0, **FAMILY)
    problem = fit.__wemixpy_fitted__().analyses[0].estimate.optimum.scaled.problem
    x = np.random.default_rng(0).normal(0, 0.3, problem.layout.size)
    with numerics():
        likelihood = choose_method(method, nodes, problem).likelihood(replace(problem))
        point = likelihood(x)
        np.testing.assert_allclose(
            point.gradient, differences(lambda x: likelihood(x).value, x), atol=1e-5
        )
        if nodes > 2:
            expected = differences(lambda x: likelihood(x, False).gradient, x)
            np.testing.assert_allclose(point.hessian, expected, atol=1e-4)


@pytest.mark.slow
def test_without_variance_it_is_nnet_s(pupils):
    call = ("grade ~ x + flag + (1|g)", pupils.assign(g=pupils.index % 2))
    fit, peer = mix(*call, family=multinomial(reference=2), nQuad=1), peer_figures()["multinomial"]
    assert fit.lnlf([*peer["coef"], *np.zeros(6)]) == pytest.approx(peer["lnl"])
    assert list(fit.params.index[::3]) == ["1:Intercept", "3:Intercept", "4:Intercept"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "pairwise"])
def test_nothing_depends_on_the_reference(data, method):
    one, other = (
        mix(
            "track ~ x + flag + (1|cls)",
            data,
            **WEIGHTS,
            method=method,
            family=multinomial(reference=r),
        )
        for r in "ac"
    )
    assert one.llf == pytest.approx(other.llf, rel=1e-5)
    for figures in (
        lambda fit: fit.marginal_effects(over="k"),
        lambda fit: fit.marginal_means("flag", contrast="pairwise"),
        lambda fit: fit.icc_interval(),
        lambda fit: fit.r_squared,
        lambda fit: fit.residuals("pearson"),
        lambda fit: fit.wald_test("x").statistic,
        lambda fit: lr_test(fit.null_model(), fit).statistic,
    ):
        np.testing.assert_allclose(figures(one), figures(other), rtol=5e-3, atol=1e-3)
    assert np.abs(one.marginal_effects().estimate.groupby("term").sum()).max() < 1e-9
    assert one.hypotheses("b:x - c:x").std_error.item() == pytest.approx(other.bse["b:x"], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "pairwise"])
def test_two_categories_are_a_logit(data, method):
    options = {"cov_type": "small_sample", "method": method, **WEIGHTS}
    fit, logit = (
        mix("passed ~ x + (1|cls)", data[data.cls < 30], family=f, **options)
        for f in ("multinomial", "binomial")
    )
    np.testing.assert_allclose(fit.tidy().iloc[:, 2:], logit.tidy().iloc[:, 2:], rtol=1e-4)
    np.testing.assert_allclose(
        fit.marginal_effects().iloc[1], logit.marginal_effects().iloc[0], 1e-4
    )
    np.testing.assert_allclose(fit.relative_risk_ratios(), logit.odds_ratios(), rtol=1e-4)
    np.testing.assert_allclose(fit.icc, logit.icc, rtol=1e-4)


def test_errors_of_margins_follow_their_gradient(data):
    fit = mix("track ~ x + (1|cls)", data, **WEIGHTS, **FAMILY)
    fitted = fit.__wemixpy_fitted__()

    def chances(p):
        nodes, mass = special.roots_hermitenorm(25)
        u = np.linalg.cholesky(fitted.layout.covariance(p.to_numpy()[4:])) @ np.reshape(
            np.meshgrid(nodes, nodes), (2, -1)
        )
        eta = np.vstack([np.zeros(625), (p.to_numpy()[:4].reshape(2, 2) @ [1, 0.5])[:, None] + u])
        return special.softmax(eta, axis=0) @ np.outer(mass, mass).ravel() / mass.sum() ** 2

    found, expected = fit.get_prediction({"x": [0.5]}), fit.hypotheses(chances)
    np.testing.assert_allclose(
        [found.predicted_mean, found.se_mean], expected.iloc[:, :2].T, rtol=1e-3
    )


@pytest.mark.slow
def test_replicates_equal_refits_and_plausible_values_pool(data):
    data = data.assign(zone=data.cls % 2, half=1 * (data.cls % 5 == 0), x2=data.x + data.z / 9)
    options = {"scaling": "size", **WEIGHTS, **FAMILY}
    call = ("track ~ x + (1|cls)", data)
    fit = mix(*call, design=JackknifeZones("zone", "half", both_halves=False), **options)
    moves = []
    for zone in (0, 1):
        factor = np.where(data.zone == zone, 2 * data.half, 1)
        again = mix(call[0], data.assign(w2=data.w2 * factor)[factor > 0], **options)
        moves.append(estimates(again) - estimates(fit))
    np.testing.assert_allclose(errors(fit), np.linalg.norm(moves, axis=0), rtol=1e-3)
    pooled = mix(*call, plausible_values={"x": ["x", "x2"]}, **options)
    assert_same_fit(pooled.fits[0], mix(*call, **options))


@pytest.mark.slow
def test_tables_and_plots(data):
    fit = mix("track ~ x + (1|cls)", data, **WEIGHTS, **FAMILY)
    assert "cov(b: Intercept, c: Intercept)" in " ".join(model_table(fit).as_text().split())
    assert "'a' is the reference" in fit.summary().as_text()
    assert list(fit.predict()) == ["b", "c"] and list(fit.predict(data, "response")) == list("abc")
    pd.testing.assert_frame_equal(fit.predict(data, "response"), fit.fittedvalues)
    for ax in (
        fit.plot.effects("x"),
        fit.plot.caterpillar(effect="c:Intercept"),
        fit.plot.qq("cls"),
    ):
        pyplot.close(ax.figure)
    for refused in (
        fit.plot.residuals,
        lambda: fit.plot.groups("x"),
        lambda: fit.plot.posterior(1),
    ):
        with pytest.raises(InputError, match="multinomial"):
            refused()


@pytest.mark.slow
def test_separation_names_the_category(data):
    data["rare"] = 1 * ((data.track != "c") & (data.index % 7 == 0))
    with pytest.warns(ConvergenceWarning, match="Separation: 'c:rare' "):
        mix("track ~ rare + (1|cls)", data, **FAMILY)


@pytest.mark.parametrize(
    ("formula", "family", "words"),
    [
        ("track ~ x", multinomial(reference="d"), "not among the categories"),
        ("track ~ offset(x)", "multinomial", "no offset"),
        ("I(cls %% 9) ~ x", "multinomial", "nQuad=1"),
        ("I(cls %% 30) ~ x", "multinomial", "Merge categories"),
    ],
)
def test_refusals(data, formula, family, words):
    with pytest.raises(InputError, match=words):
        mix(f"{formula} + (1|school)", data, family=family)


@pytest.mark.parametrize("family", ["binomial", "ordinal", "multinomial"])
def test_a_declared_order_of_true_and_false_counts(data, family):
    data = data.assign(
        is_b=pd.Categorical(data.track == "b", [True, False]), is_other=data.track != "b"
    )
    with pytest.warns(DataWarning, match="False against True"):
        declared = mix("is_b ~ x + (1|cls)", data, family=family)
    plain = mix("is_other ~ x + (1|cls)", data, family=family)
    np.testing.assert_allclose(estimates(declared), estimates(plain))
