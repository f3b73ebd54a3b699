"""dispformula, and the gamma family's own refusal."""

import numpy as np
import pytest
from helpers import errors, estimates, repeat_units
from scipy import stats

from wemixpy import DataWarning, InputError, JackknifeZones, lr_test, mix

WEIGHTS = {"weights": ["w1", "w2"], "cWeights": True}


@pytest.fixture
def data(pupils):
    noise = np.random.default_rng(0).normal(size=len(pupils))
    return pupils.assign(y=pupils.y + noise * np.exp(pupils.z / 3))


@pytest.mark.slow
def test_integer_weights_equal_repeated_units(data):
    formula, weights = "y ~ x + (x|cls) + (1|school)", ["w1", "w2", "w3"]
    fit = mix(formula, data, weights, True, dispformula="~ z + f")
    long = mix(formula, repeat_units(data, ["cls", "school"], weights), dispformula="~ z + f")
    np.testing.assert_allclose(estimates(fit), estimates(long), rtol=1e-5)
    assert not fit.is_adaptive and "closed form" in fit.summary().as_text()


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["(x|cls)", "(x + z + k + right|cls)"])
def test_likelihood_is_the_multivariate_normal_s(data, terms):
    fit, total = mix(f"y ~ x + {terms}", data, dispformula="~z"), 0
    variances = np.exp(2 * np.polyval(fit.ancillary.estimate[::-1], data.z))
    for _, rows in data.assign(v=variances, **{"(Intercept)": 1}).groupby("cls"):
        z = rows[fit.varVC["cls"].columns].to_numpy()
        covariance = z @ fit.varVC["cls"].to_numpy() @ z.T + np.diag(rows.v)
        total += stats.multivariate_normal.logpdf(
            rows.y, fit.params @ [1, 0] + fit.params.x * rows.x, covariance
        )
    assert fit.converged and fit.llf == pytest.approx(total)
    assert fit.scale == pytest.approx(variances.mean())
    for kind in ("pearson", "deviance"):
        np.testing.assert_allclose(fit.residuals(kind) / fit.sigma, fit.resid / np.sqrt(variances))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scaling": "effective", "cov_type": "model"},
        {"scaling": "gk", "cov_type": "small_sample"},
        {"method": "pairwise"},
        {"method": "quadrature"},
        {"design": JackknifeZones("stratum", "half"), "plausible_values": {"y": ["y", "y2"]}},
    ],
    ids=str,
)
def test_a_constant_is_the_usual_model(data, options):
    call = ("y ~ x + (1|cls)", data.assign(half=data.school % 2, y2=data.y + np.sin(data.z)))
    fit, usual = (mix(*call, **WEIGHTS, **options, dispformula=d) for d in ("~1", None))
    np.testing.assert_allclose(estimates(fit)[:3], estimates(usual)[:3], rtol=1e-3)
    np.testing.assert_allclose(errors(fit)[:3], errors(usual)[:3], rtol=3e-3)
    np.testing.assert_allclose([fit.scale, *fit.icc], [usual.scale, *usual.icc], rtol=5e-3)
    np.testing.assert_allclose(
        fit.marginal_effects(), usual.marginal_effects(), rtol=3e-3, atol=1e-4
    )


def test_nothing_depends_on_origin_or_unit(data):
    moved = data.assign(y=1e6 * data.y + 1e9, z=1e-4 * (data.z + 3000))
    fit, other = (mix("y ~ x + (1|cls)", d, **WEIGHTS, dispformula="~z") for d in (data, moved))
    np.testing.assert_allclose(fit.ancillary.iloc[1], 1e-4 * other.ancillary.iloc[1], rtol=1e-4)
    np.testing.assert_allclose(fit.icc_interval(), other.icc_interval(), rtol=1e-4)


def test_the_interval_for_a_new_row_has_its_own_variance(data):
    fit = mix("y ~ x + (1|cls)", data, dispformula="~z")
    table = fit.get_prediction({"x": [0, 0], "z": [1, 4]}).summary_frame()
    within = np.exp(2 * np.polyval(fit.ancillary.estimate[::-1], [1, 4]))
    margin = stats.t.ppf(0.975, fit.df_resid) * np.sqrt(
        table.mean_se**2 + fit.varDF.vcov[0] + within
    )
    np.testing.assert_allclose(table.obs_ci_upper - table["mean"], margin)
    assert fit.marginal_effects().index.tolist() == ["x"]


def test_equal_variances_are_tested_as_an_ordinary_restriction(data):
    fits = [
        mix("y ~ x + (1|cls)", data, cov_type="model", dispformula=d) for d in (None, "~z", "~z+f")
    ]
    for small, large, df in ((0, 1, 1), (1, 2, 2), (0, 2, 3)):
        test, ratio = lr_test(fits[small], fits[large]), 2 * (fits[large].llf - fits[small].llf)
        assert (test.df, test.boundary) == (df, False)
        assert test.pvalue == pytest.approx(stats.chi2.sf(ratio, df))
    assert fits[2].null_model().ancillary.empty


def test_rows_that_lack_its_columns_are_said(data):
    with pytest.warns(DataWarning, match="missing 'z'"):
        mix("y ~ x + (1|cls)", data.assign(z=data.z.mask(data.k == 1)), dispformula="~z")


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        ("visits", {"dispformula": "~z", "family": "poisson"}, "gaussian family only"),
        ("y", {"dispformula": "~z", "method": "mlwin"}, "takes no `dispformula`"),
        ("y", {"dispformula": "y ~ z"}, "only a right side"),
        ("y", {"dispformula": "~ (1|cls)"}, "without random terms"),
        ("y", {"dispformula": "~ Z"}, "Did you mean 'z'"),
        ("I(k - 2)", {"family": "gamma"}, r"zero or negative in 3\d\d rows"),
    ],
)
def test_refusals(data, y, options, words):
    with pytest.raises(InputError, match=words):
        mix(f"{y} ~ x + (1|cls)", data, **options)


def test_the_variance_cannot_depend_on_the_outcome(pupils):
    with pytest.raises(InputError, match="has the outcome 'y'"):
        mix("y ~ x + (1|cls)", pupils, dispformula="~ x + y")
