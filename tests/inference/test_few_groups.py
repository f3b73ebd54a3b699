"""Figures that only a few of the groups inform, or only one."""

import numpy as np
import pandas as pd
import pytest
from helpers import OUTCOMES
from scipy import linalg, stats

from wemixpy import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    JackknifeZones,
    ReplicateDesign,
    StratifiedDesign,
    compare_weightings,
    describe,
    lr_test,
    mix,
)
from wemixpy.estimation._information import variance_information, working_model

SMALL = {"cov_type": "small_sample"}
ONE = "rests on one group"
ROUTES = {
    "sandwich": {},
    "jackknife": {"cov_type": "jackknife"},
    "small sample": SMALL,
    "strata": {"design": StratifiedDesign("stratum")},
    "zones": {"design": JackknifeZones("zone", "half")},
    "Fay": {"design": ReplicateDesign("^fay")},
    "plausible values": {"plausible_values": {"y": ["pv1", "pv2"]}},
}
each_route = pytest.mark.parametrize("options", ROUTES.values(), ids=ROUTES)
# A replicate without the group cannot estimate its coefficient, and the fit says that too.
without_replicate = pytest.mark.filterwarnings("ignore::wemixpy.ConvergenceWarning")


@pytest.fixture
def schools():
    """24 schools of 6. `few` marks both schools of zones 0 and 1, and `one` the first school."""
    rng, g = np.random.default_rng(2), np.arange(24).repeat(6)
    d = pd.DataFrame({"g": g, "x": rng.normal(size=144), "z": rng.normal(size=24)[g]})
    d = d.assign(zone=g // 2, half=g % 2, stratum=g // 12, few=1 * (g < 4), one=1 * (g == 0))
    d["y"] = d.x + 3 * d.z + rng.normal(size=24)[g] + rng.normal(size=144)
    d["pv1"], d["pv2"] = d.y.to_numpy() + rng.normal(0, 0.05, (2, 144))
    signs = linalg.hadamard(16)[:, 1 + d.zone] * (2 * d.half.to_numpy() - 1)
    return d.assign(**{f"fay{k}": 1 + sign / 2 for k, sign in enumerate(signs)})


def by_term(fit):
    return fit.tidy().set_index("term")


def classes(schools_with_two, schools=16):
    rng = np.random.default_rng(3)
    school = np.append(np.arange(schools), np.arange(schools_with_two))
    room = np.arange(len(school)).repeat(8)
    effects = 2 * rng.normal(size=schools)[school] + rng.normal(size=len(school))
    y = effects[room] + rng.normal(size=len(room)) / 2
    return pd.DataFrame({"room": room, "g": school[room], "y": y})


@pytest.mark.slow
@pytest.mark.parametrize(("doubled", "slopes"), [(3, False), (16, False), (16, True)])
def test_the_variances_information_is_that_of_the_rows_covariance_matrix(doubled, slopes):
    """tr(V^-1 V_s V^-1 V_t) / 2, by brute force."""
    data = classes(doubled).assign(x=lambda d: np.resize([-1.0, 1.0], len(d)))
    effects = np.random.default_rng(0).normal(size=(2, 32))
    data["y"] += slopes * data.x * (effects[0, data.room] + effects[1, data.g])
    fit = mix("y ~ x + (x|room) + (x|g)" if slopes else "y ~ 1 + (1|room) + (1|g)", data)
    ones, x, tangents = np.ones(len(data)), data.x.to_numpy(), []
    products = [np.outer(ones, ones), np.outer(x, x), np.outer(ones, x) + np.outer(x, ones)]
    for ids in (data.room.to_numpy(), data.g.to_numpy()):
        tangents += [(ids[:, None] == ids) * product for product in products[: 3 if slopes else 1]]
    tangents = np.array([*tangents, np.eye(len(data))])
    values = fit.tidy().estimate.to_numpy()[-len(tangents) :]
    solved = np.linalg.solve(np.tensordot(values, tangents, 1), tangents)
    expected = np.linalg.inv(np.einsum("sij,tji->st", solved, solved) / 2)

    estimate = fit.__wemixpy_fitted__().analyses[0].estimate
    information = variance_information(working_model(estimate))
    root = estimate.coordinates.matrix @ information.loading @ information.whitening
    found = (root @ root.T)[-len(tangents) :, -len(tangents) :]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_a_class_variance_has_the_df_of_the_schools_with_two_classes():
    data = classes(3)
    table = by_term(mix("y ~ 1 + (1|room) + (1|g)", data, **SMALL))
    row = table.loc["var(Intercept|room)"]
    assert row.df == pytest.approx(3, abs=0.1) and table.df["Residual"] > 12
    means = data.groupby("room").y.mean().to_numpy()
    squares = ((means[:3] - means[16:]) ** 2).sum() / 2
    low, high = squares / stats.chi2.ppf([0.975, 0.025], 3) - table.estimate["Residual"] / 8
    assert row.conf_low < low and 0.8 * high < row.conf_high < 3 * high


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_a_dispersion_has_the_df_of_the_groups_with_several_rows(family):
    rng, g = np.random.default_rng(1), np.append(np.arange(4).repeat(5), np.arange(4, 24))
    data = {"g": g, "y": np.exp(rng.normal(0, 0.5, 24)[g]) * rng.gamma(30, 1 / 30, len(g))}
    assert mix("y ~ 1 + (1|g)", data, family=family, **SMALL).tidy().df.iloc[-1] < 4.5


def test_a_dispformula_term_has_about_welch_s_df(schools):
    table = by_term(mix("y ~ x + z + (1|g)", schools, dispformula="~ few", **SMALL))
    welch = (1 / 4 + 1 / 20) ** 2 / (1 / 4**3 + 1 / 20**3)
    assert table.df["log_sd:few"] == pytest.approx(welch, rel=0.03)
    assert 19 < table.df["log_sd:Intercept"] < 21  # the other 20 schools


@each_route
def test_a_mean_over_few_groups_has_about_the_df_that_describe_gives(schools, options):
    fit = mix("y ~ x + z + (1|g)", schools, **options)
    design = options.get("design", StratifiedDesign())
    design = StratifiedDesign(design.strata, "g") if hasattr(design, "psu") else design
    expected = describe(schools, "y", by="few", design=design).df.iloc[1]
    for contrast in (None, "reference"):
        df = fit.marginal_means(over="few", contrast=contrast).df.iloc[-1]
        assert df == pytest.approx(expected, rel=0.1 if "plausible_values" not in options else 0.4)
    # A slope is the same in every row, so it rests on all the groups wherever it is averaged.
    np.testing.assert_allclose(fit.marginal_effects("x", over="few").df, by_term(fit).df["x"], 1e-4)


def test_a_mean_over_groups_in_different_strata_counts_them(schools):
    fit = mix("y ~ x + z + (1|g)", schools, design=StratifiedDesign("zone"))
    assert 8 < fit.marginal_means(over="half").df.min() <= 12


def test_a_mean_over_few_groups_with_a_coefficient_of_their_own(schools):
    df = mix("y ~ few + (1|g)", schools).marginal_means(over="few").df
    np.testing.assert_allclose(df, [23, 3])


@each_route
@without_replicate
def test_a_coefficient_of_one_group_has_no_error(schools, options):
    with pytest.warns(DataWarning, match=f"NaN for 'one', 'log_sd:one'.*{ONE}.*g '0'"):
        fit = mix("y ~ x + z + one + (1|g)", schools, dispformula="~ one", **options)
    table = by_term(fit)[["std_error", "p_value", "conf_low", "conf_high"]]
    lone = ["one", "log_sd:one"]
    assert table.loc[lone].isna().all(axis=None) and table.drop(lone).std_error.notna().all()
    assert ONE in " ".join(fit.summary().as_text().split())
    assert np.isfinite(fit.conditional_sds["g"]).all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "pairwise"])
@pytest.mark.parametrize("name", [*OUTCOMES, "multinomial"])
def test_one_group_in_every_family(pupils, name, method):
    y, family = OUTCOMES.get(name, ("I(pmin(grade, 3))", name))
    data = pupils[pupils.school <= 12].assign(one=lambda d: 1 * (d.school == 4))
    options = {"family": family, "method": method, "nQuad": 5 if name == "multinomial" else None}
    with pytest.warns(DataWarning, match=ONE):
        fit = mix(f"{y} ~ x + one + (1|school)", data, ["w1", "w3"], True, **options)
    assert list(fit.bse.isna()) == ["one" in term for term in fit.bse.index]


@pytest.mark.parametrize("separated_in", [[5], [5, 6, 7, 8]], ids=["one group", "four"])
@pytest.mark.parametrize(
    ("y", "family"), [("I(grade > 2)", "binomial"), ("I(pmin(grade, 3))", "multinomial")]
)
def test_separation_in_one_term_does_not_hide_a_lone_one(pupils, y, family, separated_in):
    data = pupils[pupils.school <= 12].assign(one=lambda d: 1 * (d.school == 4))
    data["rare"] = 1 * (data.school.isin(separated_in) & (data.grade > 2))
    with pytest.warns(ConvergenceWarning, match="rare"), pytest.warns(DataWarning, match=ONE):
        fit = mix(f"{y} ~ x + one + rare + (1|school)", data, family=family, nQuad=3)
    assert fit.bse.filter(like="one").isna().all()
    assert fit.bse.filter(like="x").notna().all()


def test_a_search_that_is_cut_short_does_not_hide_a_lone_term(pupils):
    data = pupils[pupils.school <= 12].assign(one=lambda d: 1 * (d.school == 4))
    formula = "I(grade > 2) ~ x + one + (1|school)"
    with pytest.warns(ConvergenceWarning), pytest.warns(DataWarning, match=ONE):
        fit = mix(formula, data, family="binomial", max_iteration=1)
    assert list(fit.bse.isna()) == [False, False, True]


def test_the_other_errors_are_the_sandwich_s(schools):
    """With its own coefficient the first school tells nothing of the intercept."""
    with pytest.warns(DataWarning, match=ONE):
        fit = mix("y ~ one + (1|g)", schools)
    others = schools[schools.g > 0].groupby("g").y.mean()
    assert fit.bse.Intercept == pytest.approx(np.sqrt(24 / 23 * others.var(ddof=0) / 23))
    assert mix("y ~ one + (1|g)", schools, cov_type="model").bse.notna().all()


def test_a_lone_reference_level_takes_the_intercept_s_error_but_not_the_other_level_s(schools):
    with pytest.warns(DataWarning, match=ONE):
        fit = mix("y ~ x + I(1 - one) + (1|g)", schools)
    assert list(fit.bse.isna()) == [True, False, True]
    assert np.isfinite(fit.t_test([1, 0, 1]).sd)


def test_a_psu_is_one_group_unless_it_was_sure_to_be_drawn(schools):
    schools["pair"] = 1 * (schools.zone == 0)
    formula = "y ~ x + pair + (1|g)"
    assert mix(formula, schools).bse.notna().all()
    fay = schools.filter(like="fay").to_numpy()[schools.zone.to_numpy() * 6]  # zones as PSUs
    by_zone = schools.assign(**{f"fay{k}": column for k, column in enumerate(fay.T)})
    for design in (StratifiedDesign(psu="zone"), ReplicateDesign("^fay")):
        with pytest.warns(DataWarning, match=f"{ONE}.*g '0', '1'"):
            assert list(mix(formula, by_zone, design=design).bse.isna()) == [False, False, True]
    certain = StratifiedDesign("pair", "zone", lonely="certainty")
    assert mix(formula, schools, design=certain).bse.notna().all()


def test_a_group_whose_rows_the_replicates_vary_keeps_its_error(schools):
    schools["half"] = np.where(schools.zone == 0, schools.index % 2, schools.half)
    schools["zone"] = np.where(schools.zone == 0, 100 + schools.g, schools.zone)
    fit = mix("y ~ x + one + (1|g)", schools, design=JackknifeZones("zone", "half"))
    assert fit.bse.notna().all()


def test_a_variance_that_one_school_shows_has_no_error():
    with pytest.warns(DataWarning, match=ONE):
        table = by_term(mix("y ~ 1 + (1|room) + (1|g)", classes(1)))
    assert np.isnan(table.std_error["var(Intercept|room)"]) and table.std_error["Residual"] > 0


@each_route
@pytest.mark.filterwarnings("ignore:Each subpopulation")
def test_a_mean_over_one_group_has_no_error(schools, options):
    fit = mix("y ~ x + z + (1|g)", schools, **options)
    with pytest.warns(DataWarning, match=f"1 figure .*{ONE}"):
        table = fit.marginal_means(over="one")
    assert table.estimate.notna().all() and list(table.std_error.isna()) == [False, True]
    with pytest.warns(DataWarning, match=ONE):
        assert fit.marginal_means(over="g", contrast="sequential").conf_low.isna().all()
    slopes = fit.marginal_means(at={"x": [0, 1]}, over="one", contrast="reference")
    np.testing.assert_allclose(slopes.std_error, fit.bse["x"])


def test_margins_of_a_fit_with_a_lone_coefficient(schools):
    with pytest.warns(DataWarning, match=ONE):
        fit = mix("y ~ one + (1|g)", schools)
    with pytest.warns(DataWarning, match=ONE):
        assert list(fit.marginal_means("one").std_error.isna()) == [False, True]
    with pytest.warns(DataWarning, match=ONE):
        assert fit.marginal_effects().std_error.isna().all()
    # The mean over all rows is the sample's mean, in which the first school's variation shows.
    error = schools.groupby("g").y.mean().sem()
    assert fit.marginal_means().std_error.iloc[0] == pytest.approx(error, rel=0.05)
    assert fit.marginal_means(over="few").std_error.notna().all()


def test_joint_tests_refuse_a_lone_level_under_any_coding(schools):
    schools["kind"] = np.where(schools.one, 9, schools.g % 7)
    with pytest.warns(DataWarning, match=ONE):
        fit = mix("y ~ x + C(kind, contr.sum) + (1|g)", schools)
    with pytest.raises(InputError, match=ONE):
        fit.wald_test(np.eye(9)[2:])
    with pytest.raises(InputError, match=ONE):
        lr_test(mix("y ~ x + (1|g)", schools), fit)
    assert fit.wald_test("x = 0").pvalue == pytest.approx(fit.pvalues["x"])


def test_what_needs_no_error_of_the_lone_coefficient_is_kept(schools):
    call = ("y ~ one + (1|g)", schools.assign(w=1.0 + schools.g % 3))
    with pytest.warns(DataWarning, match=ONE):
        fit, test = mix(*call), compare_weightings(*call, ["w", "w"]).test
    assert (test.df == 1).all() and test.p_value.notna().all()
    by_model = mix(*call, cov_type="model").cov_params()
    np.testing.assert_allclose(np.asarray(fit.invHessian)[:2, :2], by_model)
