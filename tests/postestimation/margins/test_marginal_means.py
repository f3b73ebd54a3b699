"""Marginal means, their contrasts, and effects at values or in subpopulations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import OUTCOMES, peer_figures
from scipy import integrate, special, stats

from wemixpy import DataWarning, InputError, JackknifeZones, ReplicateDesign, StratifiedDesign, mix
from wemixpy.families._averaging import normal_average

WEIGHTS = ["w_student", "w_school"]
FIGURES = ["estimate", "std_error"]


@pytest.mark.parametrize(
    ("case", "formula", "family"),
    [("linear", "y ~ {} + (x|cls)", None), ("logit", "passed ~ {} + (1|cls)", "binomial")],
)
def test_the_link_scale_equals_emmeans(pupils, case, formula, family):
    fit = mix(formula.format("x * f + f * flag + z"), pupils, family=family, cov_type="model")
    found = {
        "f": fit.marginal_means("f", type="link"),
        "at": fit.marginal_means("f", at={"x": [-1, 2]}, type="link"),
        "sequential": fit.marginal_means("f", contrast="sequential", type="link"),
        "reference": fit.marginal_means("f", contrast="reference", type="link"),
        "slopes": fit.marginal_effects("x", at={"f": ["a", "b", "c"]}, type="link"),
    }
    for name, (values, errors) in peer_figures()["margins"][case].items():
        np.testing.assert_allclose(found[name].estimate, values, rtol=1e-4, atol=1e-5)
        # For a linear model lme4 takes the variances as known.
        np.testing.assert_allclose(found[name].std_error, errors, rtol=2e-2 if not family else 1e-3)


def by_hand(fit, data, **values):
    predicted = fit.predict(data.assign(**values), "response", effects="marginal")
    weights = data.w1 * data.w3
    if "cbind" in fit.model.endog_names:
        weights = weights * (data.right + data.wrong)
    return [np.average(predicted[rows], 0, weights[rows]) for rows in (~data.flag, data.flag)]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "pairwise"])
@pytest.mark.parametrize("name", OUTCOMES)
def test_errors_equal_those_of_repeating_the_whole_analysis(pupils, name, method):
    y, family = OUTCOMES[name]
    data = pupils.assign(zone=pupils.school % 4, half=1 * (pupils.school > 20))

    def fitted(data, **options):
        formula = f"{y} ~ x * f + z + (1|school)"
        return mix(formula, data, ["w1", "w3"], True, family=family, method=method, **options)

    def means(data):
        return np.ravel([by_hand(fitted(data), data, f=level, x=1) for level in "ac"])

    # Replicates that barely move the weights, so that the delta method is exact.
    factors = [1 + 0.002 * (data.zone == k) * (2 * data.half - 1) for k in range(2)]
    columns = {f"rep{k}": data.w1 * data.w3 * factor for k, factor in enumerate(factors)}
    with pytest.warns(DataWarning):
        fit = fitted(data.assign(**columns), design=ReplicateDesign("^rep", scale=1))
    found = fit.marginal_means(at={"f": ["a", "c"], "x": 1}, over="flag")
    moves = [means(data.assign(w3=data.w3 * factor)) - means(data) for factor in factors]
    np.testing.assert_allclose(found.estimate, means(data), rtol=1e-5)
    np.testing.assert_allclose(found.std_error, np.linalg.norm(moves, axis=0), rtol=1e-2)


def test_the_sampling_of_the_rows_counts(sample):
    """With an exact predictor the parameters are known, and only the rows' sampling is left."""
    noise = np.random.default_rng(0).normal(0, 1e-5, len(sample))
    fit = mix("y ~ escs + (1|school)", sample.assign(y=sample.escs + noise), WEIGHTS)
    gaps = (sample.escs - np.average(sample.escs, weights=sample.w_student)) * sample.w_student
    totals = gaps.groupby(sample.school).sum() / sample.w_student.sum()
    assert fit.marginal_means().std_error["all"] == pytest.approx(totals.std() * 60**0.5, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"design": ReplicateDesign("^w_rep")},
        {"design": JackknifeZones("zone", "half")},
        {"design": StratifiedDesign("stratum")},
        {"cov_type": "small_sample"},
        {"cov_type": "model"},
        {"method": "mlwin"},
        {"method": "pairwise"},
    ],
    ids=str,
)
def test_a_contrast_is_the_coefficient_under_every_design(sample, options):
    values = {"math": ["pv1math", "pv2math", "pv3math"]}
    fit = mix("math ~ escs + sex + (1|school)", sample, WEIGHTS, plausible_values=values, **options)
    expected = fit.tidy().set_index("term").drop(columns="kind").loc["sex[T.male]"]
    for table in (
        fit.marginal_means("sex", contrast="pairwise", over="stratum"),
        fit.marginal_effects("sex", at={"escs": [0, 1]}, over="private"),
        fit.hypotheses("sex[T.male]"),
    ):
        assert list(table.columns) == list(expected.index)
        np.testing.assert_allclose(table, [expected] * len(table), rtol=1e-5)


def test_labels_of_contrasts(pupils):
    fit = mix("y ~ f * x + flag + (1|cls)", pupils)
    means = fit.marginal_means("f", at={"x": [2, 0]}).estimate
    found = fit.marginal_means("f", at={"x": [2, 0]}, contrast="pairwise", adjust="bonferroni")
    assert list(found.index[:3]) == [("b - a", 2), ("b - a", 0), ("c - a", 2)]
    assert found.estimate["c - b", 0] == pytest.approx(means["c", 0] - means["b", 0])
    plain = 2 * stats.t.sf(found.statistic.abs(), found.df)
    np.testing.assert_allclose(found.p_value, np.minimum(6 * plain, 1))
    assert fit.marginal_means(over="k", contrast="sequential").index.tolist() == ["2 - 1", "3 - 2"]
    assert (
        fit.marginal_means(["f", "flag"], contrast="reference").index[0] == "(a, True) - (a, False)"
    )


def test_slopes_at_values_of_the_predictor_itself(pupils):
    fit = mix("y ~ log(z) + (1|cls)", pupils)
    found = fit.marginal_effects(at={"z": [1, 2, 5]}).estimate
    np.testing.assert_allclose(found, fit.params["log(z)"] / np.array([1, 2, 5]), rtol=1e-5)


def test_values_are_on_the_data_s_scale_under_group_centering(pupils):
    fit = mix("y ~ z + (1|cls)", pupils, center_group={"cls": "z"})
    expected = fit.params.Intercept + fit.params.z * (3 - pupils.z.mean())
    assert fit.marginal_means(at={"z": 3}).estimate[3] == pytest.approx(expected)
    with pytest.warns(DataWarning, match="data's own scale"):
        fit.marginal_means(at={"z": -1})


def test_rates_for_one_unit_of_exposure(pupils):
    fit = mix("visits ~ offset(log(z)) + (1|cls)", pupils, family="poisson")
    row = fit.marginal_means(at={"z": 1}).iloc[0]
    assert row.estimate == pytest.approx(np.exp(fit.params.Intercept + fit.varDF.vcov[0] / 2))
    assert row.conf_low * row.conf_high == pytest.approx(row.estimate**2)


def test_only_the_means_that_need_an_empty_cell_are_nan(pupils):
    with pytest.warns(DataWarning, match="Dropped"):
        fit = mix("y ~ f * flag + (1|cls)", pupils[(pupils.f != "c") | ~pupils.flag])
    with pytest.warns(DataWarning, match="empty cell"):
        table = fit.marginal_means("f", over="flag")
    assert table.estimate.isna().tolist() == table.std_error.isna().tolist() == [False] * 5 + [True]


def test_a_dropped_predictor_has_no_means(pupils):
    with pytest.warns(DataWarning, match="Dropped"):
        fit = mix("y ~ x + twice + (1|cls)", pupils.assign(twice=2 * pupils.x))
    with pytest.warns(DataWarning, match="'twice' were dropped"):
        assert fit.marginal_means(at={"twice": [0, 1]}).estimate.isna().all()


def test_subpopulations_need_the_data_as_it_was(pupils):
    fit = mix("y ~ x + (1|cls)", pupils)
    pupils["later"] = pupils.k.where(pupils.k < 3)
    with pytest.warns(DataWarning, match="Left out .* 'later' is missing"):
        pd.testing.assert_frame_equal(
            fit.marginal_means(over="later"), fit.marginal_means(over="k")[:2], check_names=False
        )
    with pytest.raises(InputError, match="pickled"):
        pickle.loads(pickle.dumps(fit)).marginal_means(over="k")
    pupils.sort_values("z", inplace=True)
    with pytest.raises(InputError, match="changed since the fit"):
        fit.marginal_means(over="k")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"variables": "flags"}, "Did you mean 'flag'"),
        ({"variables": "x"}, r"at=\{'x': \["),
        ({"at": {"f": "d"}}, "did not see"),
        ({"at": {"x": [np.nan]}}, "none of them missing"),
        ({"at": [1]}, "must map"),
        ({"over": "Stratum"}, "Did you mean 'stratum'"),
        ({"variables": "f", "over": "f"}, "Keep one"),
        ({"contrast": "pairwise"}, "nothing to contrast"),
        ({"variables": "f", "adjust": "tukey"}, "'holm'"),
        ({"at": {"x": np.linspace(0, 1, 30_000)}}, "the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_arguments(pupils, arguments, words):
    with pytest.raises(InputError, match=words):
        mix("y ~ x + f + flag + (1|cls)", pupils).marginal_means(**arguments)


@pytest.mark.parametrize("spread", [0, 0.5])
def test_the_table_for_many_rows_equals_brute_force(spread):
    rng = np.random.default_rng(0)
    eta, sd = rng.uniform(-3, 3, 40_000), 1.5 + spread * rng.random(40_000)
    eta[5] = np.nan
    found = normal_average(special.expit, eta, sd**2)
    for k in (0, 1, np.nanargmax(eta), sd.argmin()):
        density = stats.norm(eta[k], sd[k]).pdf
        exact = integrate.quad(lambda t, f=density: special.expit(t) * f(t), -30, 30)[0]
        assert found[k] == pytest.approx(exact, abs=1e-8)
    assert np.flatnonzero(np.isnan(found)).tolist() == [5]


def test_a_row_of_counts_stands_for_all_its_trials(pupils):
    counts = pupils[pupils.right + pupils.wrong > 0]
    people = pd.concat(
        counts.loc[counts.index.repeat(counts[name])].assign(yes=name == "right")
        for name in ("right", "wrong")
    )
    options = {"weights": ["w", "w2"], "cWeights": True, "family": "binomial"}
    found = mix("cbind(right, wrong) ~ x + f + (1|cls)", counts, **options)
    wanted = mix("yes ~ x + f + (1|cls)", people, **options)
    for figures in (
        lambda fit: fit.marginal_means("f", over="flag"),
        lambda fit: fit.marginal_effects(),
        lambda fit: fit.r_squared,
    ):
        np.testing.assert_allclose(figures(found), figures(wanted), rtol=1e-3)


def test_means_over_the_model_s_own_groups_say_what_they_leave_out(pupils):
    fit = mix("y ~ x + (1|school)", pupils)
    with pytest.warns(DataWarning) as caught:
        fit.marginal_means(over="cls")
    assert any("leave out each group's own effect" in str(w.message) for w in caught)


def test_effects_are_differences_from_the_reference_of_the_contrasts(pupils):
    fit = mix("y ~ C(f, contr.treatment('b')) + (1|cls)", pupils)
    np.testing.assert_allclose(fit.marginal_effects().estimate, fit.params[1:])
