"""Forms of weights, centering and scaling, against the same steps done in pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from helpers import assert_same_fit, peer_figures
from scipy import stats

from wemixpy import DataWarning, mix, rescale_weights, split_weights

TWO, THREE = "y ~ x + (1|cls)", "y ~ x + (1|cls) + (1|school)"


def over(data, column, unit, parent, how="mean"):
    """A statistic of the units' weights within each parent, on every row."""
    units = data.drop_duplicates(unit) if unit else data
    return data[parent].map(units.groupby(parent)[column].agg(how))


def test_totals_equal_conditional_weights(pupils):
    totals = [pupils.eval(text) for text in ("w * w2 * w3", "w2 * w3", "w3")]
    assert_same_fit(mix(THREE, pupils, totals), mix(THREE, pupils, ["w", "w2", "w3"], True))
    skipping = mix(THREE, pupils, [pupils.eval("w * w3"), None, "w3"])
    assert_same_fit(skipping, mix(THREE, pupils.assign(one=1), ["w", "one", "w3"], True))


def test_a_series_is_aligned_and_an_array_is_not(pupils):
    clean = mix(TWO, pupils, ["w", "w2"], True)
    shuffled = pupils.sample(frac=1, random_state=0)
    assert_same_fit(mix(TWO, shuffled, [pupils.w, shuffled.w2.to_numpy()], True), clean)
    assert_same_fit(
        mix(TWO, pupils[9:], [pupils.w, "w2"], True), mix(TWO, pupils[9:], ["w", "w2"], True)
    )


def test_the_wrong_form_is_noticed(sample):
    formula = "math ~ escs + (1|school)"
    with pytest.warns(DataWarning, match="cWeights=True"):
        mix(formula, sample, [sample.w_student / sample.w_school, "w_school"])
    with pytest.warns(DataWarning, match="cWeights=False"):
        mix(formula, sample, ["w_student", "w_school"], cWeights=True)


@pytest.mark.parametrize("scaling", ["size", "cluster", "A", "effective", "ecluster", "B"])
def test_size_and_effective_scaling(pupils, scaling):
    def scaled(column, unit, parent):
        if scaling in ("size", "cluster", "A"):
            return pupils[column] / over(pupils, column, unit, parent)
        return pupils[column] * over(pupils, column, unit, parent, lambda w: w.sum() / (w @ w))

    by_hand = mix(
        THREE, pupils, [scaled("w", None, "cls"), scaled("w2", "cls", "school"), "w3"], True
    )
    fit = mix(THREE, pupils, ["w", "w2", "w3"], True, scaling=scaling)
    assert_same_fit(fit, by_hand)
    assert fit.llf == pytest.approx(by_hand.llf)


def test_gk_scaling(pupils):
    by_hand = mix(TWO, pupils, [None, pupils.w2 * over(pupils, "w", None, "cls")], True)
    assert mix(TWO, pupils, ["w", "w2"], True, scaling="gk").llf == pytest.approx(by_hand.llf)


@pytest.mark.parametrize(
    "names", [["w", None, "w3"], ["w", "w2", None], ["w", None, None], [None, "w2", "w3"]]
)
def test_hlm_scaling(pupils, names):
    pupils["all"], units, weights = 0, [None, "cls", "school"], []
    for k, name in enumerate(names):
        above = next((units[j] for j in range(k + 1, 3) if names[j]), "all")
        weights.append(name and pupils[name] / over(pupils, name, units[k], above))
    fit = mix(THREE, pupils, names, True, scaling="hlm")
    assert fit.llf == pytest.approx(mix(THREE, pupils, weights, True).llf)


def test_top_scaling_changes_only_the_likelihood(pupils):
    plain, fit = (mix(TWO, pupils, ["w", "w2"], True, top_scaling=top) for top in (None, "sample"))
    assert_same_fit(fit, plain)
    assert fit.llf == pytest.approx(plain.llf / pupils.eval("w * w2").mean())
    assert fit.wgtStats["sum"].Observations == pytest.approx(len(pupils))


def test_mlwin_is_a_normal_likelihood_with_weighted_columns(pupils):
    fit = mix(THREE, pupils, ["w", "w2", "w3"], True, method="mlwin")
    schools, classes = pupils.drop_duplicates("school").index, pupils.drop_duplicates("cls").index
    top = pupils.w3 / pupils.w3[schools].mean()
    middle = top * pupils.w2 / over(pupils, "w2", "cls", "school")
    low = middle * pupils.w / over(pupils, "w", None, "cls")
    units = [
        (pupils.cls, middle / middle[classes].mean()),
        (pupils.school, top),
        (pupils.index, low / low.mean()),
    ]
    parts = [np.equal.outer(*[np.asarray(ids)] * 2) / w.to_numpy() for ids, w in units]
    covariance = sum(variance * part for variance, part in zip(fit.vars, parts, strict=True))
    gls = sm.GLS(pupils.y, sm.add_constant(pupils.x), covariance).fit()
    np.testing.assert_allclose(fit.params, gls.params, rtol=1e-7)
    assert fit.llf == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(gls.resid))
    blups = (fit.vars.iloc[0] * parts[0] + fit.vars.iloc[1] * parts[1]) @ np.linalg.solve(
        covariance, gls.resid
    )
    np.testing.assert_allclose(fit.fittedvalues, gls.fittedvalues + blups, rtol=1e-7)


def test_centering(pupils):
    def centred(values, by):
        return values - (values * pupils.w).groupby(by).transform("sum") / pupils.w.groupby(
            by
        ).transform("sum")

    pupils["number"] = pupils.cls - pupils.groupby("school").cls.transform("min")
    formula, call = "y ~ x * flag + I(x^2) + {} + (x|cls)", (["w", "w2"], True)
    options = {"center_group": {"school/number": ["x", "flag"]}, "center_grand": "~log(z)"}
    fit = mix(formula.format("log(z)"), pupils, *call, **options)
    by_hand = pupils.assign(
        x=centred(pupils.x, pupils.cls),
        flag=centred(pupils.flag.astype(float), pupils.cls),
        z=centred(np.log(pupils.z), pupils.cls * 0),
    )
    assert_same_fit(fit, mix(formula.format("z"), by_hand, *call))
    assert "flagTRUE" in fit.coef
    np.testing.assert_allclose(fit.predict(pupils[::50]), fit.fittedvalues[::50])


def test_a_group_level_variable_centred_in_its_group_is_dropped(pupils):
    with pytest.warns(DataWarning, match="Dropped 'v'"):
        mix("y ~ v + (1|cls)", pupils.eval("v = cls / 7"), ["w", None], center_group={"cls": "v"})


@pytest.mark.parametrize(
    ("case", "group", "nest"),
    [
        ("one", "cls", False),
        ("several", ["stratum", "psu"], False),
        ("nested", "~stratum + psu", True),
    ],
)
def test_rescale_weights_equals_datawizard(pupils, case, group, nest):
    pupils.loc[[1, 4], "w"] = np.nan
    expected = pd.DataFrame(peer_figures()["rescale"][case], dtype=float)
    shuffled = pupils.sample(frac=1, random_state=0)
    result = rescale_weights(shuffled, group, "w", nest)
    pd.testing.assert_frame_equal(result[pupils.columns], shuffled)
    pd.testing.assert_frame_equal(result.drop(columns=pupils.columns).loc[range(12)], expected)
    other = rescale_weights(pl.from_pandas(pupils), group, "w", nest)
    np.testing.assert_allclose(other[list(expected)][:12].to_numpy(), expected)


def test_split_weights(pupils):
    pupils = pupils.sample(frac=1, random_state=0).assign(all=0)
    pupils["c"] = over(pupils, "w", None, "cls")
    pupils["s"] = over(pupils, "c", "cls", "school")
    expected = [
        pupils.w / pupils.c,
        pupils.c / pupils.s,
        pupils.s / over(pupils, "s", "school", "all"),
    ]
    weights = split_weights(pupils, ["school", "cls"], "w")
    np.testing.assert_allclose(weights.T, expected)
    assert_same_fit(mix(THREE, pupils, weights, True), mix(THREE, pupils, expected, True))


def test_weight_diagnostics(pupils):
    fit = mix(TWO, pupils, ["w", "w2"], True)
    w = pupils.w * pupils.w2
    kish = w.sum() ** 2 / (w @ w)
    expected = [528, w.min(), w.max(), w.mean(), stats.variation(w), kish, 528 / kish]
    np.testing.assert_allclose(fit.weight_diagnostics().loc["Observations"], expected)
    assert fit.weight_diagnostics("conditional")["max"].tolist() == [pupils.w.max(), 3]
