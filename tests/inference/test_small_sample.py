"""cov_type="small_sample": degrees of freedom for each figure, and intervals for variances."""

import numpy as np
import pandas as pd
import pytest
from helpers import OUTCOMES, errors, estimates, peer_figures
from scipy import stats

from wemixpy import JackknifeZones, ReplicateDesign, StratifiedDesign, mix

WEIGHTS = ["w_student", "w_school"]
SMALL = {"cov_type": "small_sample"}


def balanced(groups=12, between=1.0):
    rng = np.random.default_rng(5)
    group = np.arange(groups).repeat(6)
    y = rng.normal(size=(groups, 6))
    y += between * rng.normal(size=(groups, 1)) - (1 - between) * y.mean(axis=1, keepdims=True)
    return pd.DataFrame({"g": group, "y": y.ravel(), "treated": 1 * (group < 4)})


def test_errors_lie_between_clubsandwich_s_cr2_and_cr3(pupils):
    fit = mix("y ~ x + stratum + I(school <= 3) + (1|school)", pupils, **SMALL)
    cr2, cr3 = (peer_figures()["club"][name] for name in ("CR2", "CR3"))
    assert (cr2["se"] < fit.bse).all() and (fit.bse < cr3["se"]).all()
    # clubSandwich also counts what the fit absorbs, which costs up to two more.
    np.testing.assert_allclose(fit.tidy().df[:4], cr2["df"], atol=2)
    test = fit.wald_test("x = 0, stratum = 0")
    assert cr3["f"] < test.statistic < cr2["f"]
    assert test.df_denom == pytest.approx(cr2["df_denom"], abs=1)


def test_weighted_group_means_have_kish_s_effective_number_of_groups():
    data = balanced(40).assign(w=lambda d: 1.0 + d.g % 5)
    squares = (1.0 + np.arange(40) % 5) ** 2
    df = mix("y ~ 1 + (1|g)", data, [None, "w"], **SMALL).tidy().df[0]
    assert df == pytest.approx(squares.sum() ** 2 / (squares @ squares), rel=0.03)


def test_two_arms_have_about_welch_s_degrees_of_freedom():
    df = mix("y ~ treated + (1|g)", balanced(40), **SMALL).tidy().df[1]
    assert df == pytest.approx((1 / 4 + 1 / 36) ** 2 / (1 / 4**3 + 1 / 36**3), rel=0.03)


def test_a_zone_has_one_degree_of_freedom():
    data = balanced(20).assign(zone=lambda d: d.g // 2, half=lambda d: d.g % 2)
    for design in (JackknifeZones("zone", "half"), StratifiedDesign("zone")):
        assert mix("y ~ 1 + (1|g)", data, design=design, **SMALL).tidy().df[0] == pytest.approx(10)


def test_a_variance_at_zero_has_an_interval():
    fit = mix("y ~ 1 + (1|g)", balanced(between=0), **SMALL)
    for row in (fit.variance_components.iloc[0], fit.icc_interval().iloc[0]):
        assert row.estimate == row.conf_low == 0 < row.conf_high < 1


def test_a_variance_s_interval_is_near_the_exact_one_of_a_balanced_design():
    data = balanced(100)
    row = mix("y ~ 1 + (1|g)", data, **SMALL).variance_components.iloc[0]
    squares = 99 * data.groupby("g").y.mean().var()
    exact = squares / stats.chi2.ppf([0.975, 0.025], 99) - data.groupby("g").y.var().mean() / 6
    np.testing.assert_allclose([row.conf_low, row.conf_high], exact, rtol=0.08)


@pytest.mark.parametrize("groups", [6, 12])
def test_a_variance_s_interval_in_few_groups_is_the_one_that_the_method_states(groups):
    """By hand, from the closed form that a balanced design's maximum has."""
    data = balanced(groups)
    y = data.y.to_numpy().reshape(groups, 6)

    def tau(rows):
        return rows.mean(axis=1).var() - rows.var(axis=1, ddof=1).mean() / 6

    noise = y.var(axis=1, ddof=1).mean() / 6
    shown = tau(y) + noise
    gaps = np.array([tau(np.delete(y, g, axis=0)) for g in range(groups)]) - tau(y)
    by_jackknife = (groups - 1) / groups * gaps @ gaps
    by_model = 2 * (shown**2 + noise**2 / 5) / groups
    squared_error = max(by_jackknife, by_model) / shown**2
    centre = (shown - (groups - 1) * gaps.mean()) * np.sqrt(1 + squared_error)
    margins = stats.t.ppf([0.025, 0.975], groups - 1) * np.sqrt(squared_error)

    row = mix("y ~ 1 + (1|g)", data, **SMALL).variance_components.iloc[0]
    expected = np.maximum(centre * np.exp(margins) - noise, 0)
    np.testing.assert_allclose([row.conf_low, row.conf_high], expected, rtol=1e-3)
    # Beside the exact interval of what the groups' means show, the lower end errs on the safe side.
    low, high = groups * shown / stats.chi2.ppf([0.975, 0.025], groups - 1)
    assert 0.6 * low < row.conf_low + noise < low
    assert row.conf_high + noise == pytest.approx(high, rel=0.2)


def test_derived_figures_have_their_own_degrees_of_freedom(pupils):
    fit = mix("y ~ x + rare + (1|school)", pupils.assign(rare=1 * (pupils.school < 4)), **SMALL)
    table = fit.tidy().set_index("term")
    columns = ["estimate", "std_error", "df", "p_value"]
    np.testing.assert_allclose(fit.marginal_effects()[columns], table[columns][1:3], rtol=1e-5)
    assert fit.t_test("rare = 0").pvalue == pytest.approx(table.p_value["rare"])
    assert fit.wald_test("rare = 0").pvalue == pytest.approx(table.p_value["rare"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "pairwise"])
@pytest.mark.parametrize("name", OUTCOMES)
def test_every_family_and_likelihood_has_the_jackknife_s_errors(pupils, name, method):
    y, family = OUTCOMES[name]
    call = (f"{y} ~ x + (1|school)", pupils[pupils.school <= 12], ["w1", "w3"], True)
    fit, jackknife = (
        mix(*call, family=family, method=method, cov_type=kind)
        for kind in ("small_sample", "jackknife")
    )
    np.testing.assert_allclose(errors(fit), errors(jackknife))
    table = fit.tidy()
    assert table.df.between(1, 11).all()
    assert (table.conf_low < table.estimate).all() and (table.estimate < table.conf_high).all()


@pytest.mark.parametrize(
    "design",
    [ReplicateDesign("^w_rep"), JackknifeZones("zone", "half"), StratifiedDesign("stratum")],
    ids=lambda design: type(design).__name__,
)
def test_every_design_with_plausible_values(sample, design):
    options = {"design": design, "plausible_values": {"math": ["pv1math", "pv2math"]}}
    call = ("math ~ escs + private + (1|school)", sample, WEIGHTS)
    fit, usual = mix(*call, **options, **SMALL), mix(*call, **options)
    np.testing.assert_allclose(estimates(fit), estimates(usual))
    rtol = 0.15 if isinstance(design, StratifiedDesign) else 1e-8  # the jackknife, or the same
    np.testing.assert_allclose(errors(fit), errors(usual), rtol=rtol)
    assert (fit.tidy().df < usual.df_resid).all()
