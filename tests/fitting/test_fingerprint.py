"""Two fits are compared by their values, and never by their names or the order of their rows."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit

from wemixpy import DataWarning, InputError, _limits, lr_test, mix, mix_by, model_table, multinomial

SIZE = {"weights": ["w", "w2"], "cWeights": True, "scaling": "size"}
PAIRS = {"weights": ["w", "w2"], "cWeights": True, "method": "pairwise"}


def shuffled(data):
    return data.sample(frac=1, random_state=2, ignore_index=True)


@pytest.mark.parametrize(
    "change",
    [
        shuffled,
        lambda data: data.sample(frac=1, random_state=2).assign(x=data.x * 10),
        lambda data: shuffled(data.assign(cls="class " + data.cls.astype(str))).sort_values("y"),
        lambda data: data.assign(w2=data.w2 * 7).set_axis(data.index + 1000),
    ],
)
def test_the_same_sample_in_another_frame(pupils, change):
    pupils["cls"] += 100  # so that the ids sort alike as text
    small, large = "y ~ x + (1|cls)", "y ~ x + f + (1|cls)"
    larger = mix(large, pupils, **SIZE)
    wanted = lr_test(mix(small, pupils, **SIZE), larger)
    found = lr_test(mix(small, change(pupils), **SIZE), larger)
    assert found.pvalue == pytest.approx(wanted.pvalue, rel=1e-5)
    shares = larger.variance_explained(mix("y ~ 1 + (1|cls)", change(pupils), **SIZE))
    pd.testing.assert_series_equal(shares, larger.variance_explained(), rtol=1e-4)


def test_the_same_groups_under_other_names(pupils):
    pupils["room"] = pupils.groupby("school").cls.rank(method="dense")
    larger = mix("y ~ x + k + (1|cls) + (1|school)", pupils)
    smaller = mix("y ~ x + (1|school/room)", pupils)
    wanted = lr_test(larger.update(". ~ . - k"), larger)
    assert lr_test(smaller, larger).pvalue == pytest.approx(wanted.pvalue)
    shares = larger.variance_explained(smaller.null_model())
    pd.testing.assert_series_equal(shares, larger.variance_explained(), rtol=1e-5)


def test_other_values_under_the_same_names(pupils):
    fit = mix("y ~ x + (1|cls)", pupils, **SIZE)
    other = mix("y ~ 1 + (1|cls)", pupils.assign(w=pupils.w**2), **SIZE)
    with pytest.raises(InputError, match="same outcome, family, groups, weights"):
        fit.variance_explained(other)
    with pytest.raises(InputError, match="weights or scaling"):
        lr_test(other, fit)
    with pytest.warns(DataWarning, match="different weights under the same names"):
        model_table([other, fit])
    pupils["w"] **= 2
    with pytest.warns(DataWarning, match="other weights than the one that it updates"):
        fit.update(". ~ . + z")


def test_as_many_rows_of_each_group_are_not_the_same_rows(pupils):
    one, other = (mix(f"{y} ~ x + (1|cls)", pupils.drop(k)) for k, y in enumerate(["y", "days"]))
    with pytest.warns(DataWarning, match="different rows"):
        model_table([one, other])


def test_another_reference_category_has_the_same_rows(pupils):
    fit = mix("f ~ x + (1|school)", pupils, family="multinomial", nQuad=3)
    other = fit.update(family=multinomial(reference="c"))
    assert "different rows" not in model_table([fit, other]).as_text()


def test_top_scaling_of_one_fit_does_not_change_a_variance_test(pupils):
    smaller, larger = (mix(f"y ~ x + ({z}|cls)", pupils, **SIZE) for z in ("1", "x"))
    with pytest.warns(DataWarning, match="may not hold its size"):
        wanted = lr_test(smaller, larger)
        found = [
            lr_test(smaller.update(top_scaling="sample"), larger),
            lr_test(smaller, larger.update(top_scaling="sample")),
        ]
    assert wanted.rescaled
    assert [test.pvalue for test in found] == pytest.approx([wanted.pvalue] * 2, rel=1e-4)


def test_a_predictor_with_plausible_values_is_tested_against_a_plain_fit(sample):
    values = {"score": ["pv1math", "pv2math", "pv3math"]}
    larger = mix("escs ~ score + (1|school)", sample, plausible_values=values)
    wanted = lr_test(larger.null_model(), larger)
    found = lr_test(mix("escs ~ 1 + (1|school)", sample), larger)
    assert found.statistic == pytest.approx(wanted.statistic, rel=1e-6)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_pairs_weigh_the_same_whenever_rows_were_dropped(pupils):
    pupils["k"] = pupils.k.where(pupils.index % 9 > 0)
    larger = mix("y ~ x + k + (1|cls)", pupils, **PAIRS)
    wanted = lr_test(mix("y ~ x + (1|cls)", pupils, subset="k.notna()", **PAIRS), larger)
    found = lr_test(mix("y ~ x + (1|cls)", pupils.dropna(), **PAIRS), larger)
    assert found.statistic == pytest.approx(wanted.statistic, rel=1e-6)


@pytest.fixture
def _small_sets(monkeypatch):
    monkeypatch.setattr(_limits, "LARGEST_SET", 10)


@pytest.mark.usefixtures("_small_sets")
def test_the_pairs_of_large_groups_follow_the_values_and_not_the_order(pupils):
    options = {"family": "binomial", "method": "pairwise"}
    fit = mix("passed ~ k + x + (1|school)", pupils, **options)
    assert_same_fit(mix("passed ~ k + x + (1|school)", shuffled(pupils), **options), fit)
    # Without k the rows sort otherwise, and the test still is one of the larger model's pairs.
    test = lr_test(mix("passed ~ x + (1|school)", pupils, **options), fit)
    assert test.statistic == pytest.approx(fit.tvalues["k"] ** 2, rel=0.05)


@pytest.mark.usefixtures("_small_sets")
def test_a_further_level_takes_other_pairs_of_large_groups(pupils):
    smaller = mix("y ~ x + (1|school)", pupils, method="pairwise")
    with pytest.raises(InputError, match="takes other pairs"):
        lr_test(smaller, smaller.update(". ~ . + (1|cls)"))


@pytest.mark.parametrize("nodes", [None, 1])
def test_a_grid_that_the_package_chose_is_no_difference(nodes):
    rng, group = np.random.default_rng(3), np.arange(60).repeat(6)
    z = rng.normal(size=60)[group]
    eta = 14 * z + rng.normal(size=60)[group]
    data = pd.DataFrame({"g": group, "z": z, "y": eta + rng.logistic(size=360) > 0})
    fits = [mix(f"y ~ {x} + (1|g)", data, family="binomial", cov_type="model") for x in "1z"]
    assert ["lattice" in fit.summary().as_text() for fit in fits] == [True, False]
    wanted = 2 * (fits[1].llf - fits[0].llf)
    found = lr_test(*(fit.update(nQuad=nodes) for fit in fits))
    assert found.statistic == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize(
    ("term", "is_shared"),
    [
        ("poly(x, 2)", False),
        ("poly(x, 2, raw=FALSE)", False),
        ("ns(x, knots=0)", False),
        ("poly(x, 2, TRUE)", True),
        ("ns(x, knots=0, Boundary.knots=c(-2, 2))", True),
    ],
)
def test_parts_are_averaged_only_in_one_basis(pupils, term, is_shared):
    call = ("north", f"y ~ {term} + (1|cls)", pupils.assign(north=pupils.school > 12))
    if is_shared:
        fits = mix_by(*call)
        assert fits.average().estimate[1] == pytest.approx(
            np.mean([f.params.iloc[1] for f in fits.values()])
        )
        return
    with pytest.warns(DataWarning, match="another basis"):
        fits = mix_by(*call)
    with pytest.raises(InputError, match="another basis"):
        fits.average()
    with pytest.warns(DataWarning, match="another basis"):
        model_table(fits)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_pairwise_aic_says_when_other_fits_have_other_pairs(pupils, monkeypatch):
    assert np.isfinite(mix("y ~ x + (1|cls)", pupils, **PAIRS).aic)
    fits = {
        "other levels": mix(
            "y ~ 1 + (1|school/cls)", pupils, ["w", "w2", "w3"], True, method="pairwise"
        ),
        "incomplete rows": mix("y ~ x + (1|cls)", pupils.assign(x=pupils.x[5:]), **PAIRS),
    }
    monkeypatch.setattr(_limits, "LARGEST_SET", 10)
    fits["own subset"] = mix("y ~ x + (1|school)", pupils, method="pairwise")
    for words, fit in fits.items():
        with pytest.warns(DataWarning, match=words):
            assert np.isfinite(fit.aic)


def test_the_models_must_be_nested_in_every_data_set(sample):
    values = {"score": ["pv1math", "pv2math"]}
    larger = mix("escs ~ score + sex + (1|school)", sample, plausible_values=values)
    with pytest.raises(InputError, match="fixed effects that the second lacks"):
        lr_test(mix("escs ~ pv1math + (1|school)", sample), larger)


def test_plausible_values_of_a_baseline_may_come_in_any_order(sample):
    fit = mix("y ~ escs + (1|school)", sample, plausible_values={"y": ["pv1math", "pv2math"]})
    baseline = mix("y ~ 1 + (1|school)", sample, plausible_values={"y": ["pv2math", "pv1math"]})
    pd.testing.assert_series_equal(fit.variance_explained(baseline), fit.variance_explained())


def test_rows_that_differ_only_in_their_weights_are_paired_by_those(pupils):
    fit = mix("passed ~ x + (1|cls)", pupils, family="binomial", **SIZE)
    baseline = mix("passed ~ 1 + (1|cls)", shuffled(pupils), family="binomial", **SIZE)
    assert lr_test(baseline, fit).pvalue == pytest.approx(lr_test(fit.null_model(), fit).pvalue)
