"""Errors and degrees of freedom describe the information that the rows really hold."""

import joblib
import numpy as np
import pandas as pd
import pytest

from wemixpy import (
    DataWarning,
    InputError,
    JackknifeZones,
    ReplicateDesign,
    StratifiedDesign,
    mix,
    split_weights,
)

WEIGHTS = ["w_student", "w_school"]

MODEL = "math ~ escs + (1|school)"

MEAN = "y ~ 1 + (1|school)"


@pytest.fixture
def balanced():
    """Equal groups with one weight each, so that the intercept is the weighted mean."""
    rng = np.random.default_rng(1)
    school = np.arange(40).repeat(4)
    y = rng.normal(0, 3, 40)[school] + rng.normal(size=160)
    return pd.DataFrame({"school": school, "y": y, "w": rng.uniform(2, 9, 40)[school]})


def add_replicates(data, factors, weight="w"):
    return data.join(pd.DataFrame({f"r{k + 1}": data[weight] * f for k, f in enumerate(factors)}))


def error_of_mean(data, factors, multipliers):
    means = np.array([np.average(data.y, weights=data.w * factor) for factor in factors])
    return np.sqrt(np.sum(multipliers * (means - np.average(data.y, weights=data.w)) ** 2))


def delete_one(school, size):
    """The factors of a jackknife in strata of `size` schools."""
    same = [school // size == g // size for g in range(40)]
    return [np.where(school == g, 0, np.where(same[g], size / (size - 1), 1)) for g in range(40)]


@pytest.mark.parametrize(
    ("options", "df"),
    [
        ({}, 15),
        ({"cov_type": "jackknife"}, 15),
        ({"design": StratifiedDesign("stratum")}, 14),
        ({"design": StratifiedDesign("stratum"), "cov_type": "jackknife"}, 14),
        ({"design": JackknifeZones("zone", "half")}, 8),
        ({"design": ReplicateDesign("^w_rep")}, 8),
    ],
)
def test_a_domain_has_its_own_degrees_of_freedom(sample, options, df):
    # 16 schools, in 8 pairs and 2 strata.
    assert mix(MODEL, sample, WEIGHTS, subset="zone <= 8", **options).df_resid == df


@pytest.mark.parametrize(("size", "df"), [(40, 39), (4, 30)])
def test_replicates_count_their_directions_despite_rounding(balanced, size, df):
    data = add_replicates(balanced, delete_one(balanced.school, size)).round(2)
    design = ReplicateDesign("^r", "jk1", scale=(size - 1) / size)
    assert mix(MEAN, data, ["w", "w"], design=design).df_resid == df
    assert mix(MEAN, data, ["w", "w"], design=design, subset="school < 4").df_resid == 3


def test_a_domain_without_degrees_of_freedom_says_so(sample):
    with pytest.warns(DataWarning, match="no degrees of freedom"):
        fit = mix(MODEL, sample, design=StratifiedDesign("zone"), subset="half == 0")
    assert fit.df_resid == 0 and fit.pvalues.isna().all()


def test_a_lonely_stratum_outside_the_fit_is_no_obstacle(sample):
    sample.loc[sample.zone.eq(1) & sample.half.eq(0), "stratum"] = 9
    options = {"weights": WEIGHTS, "design": StratifiedDesign("stratum")}
    domain = mix(MODEL, sample, subset="stratum < 9", **options)
    np.testing.assert_allclose(domain.bse, mix(MODEL, sample[sample.stratum < 9], **options).bse)


@pytest.mark.slow
@pytest.mark.parametrize("scaling", ["size", "effective", "gk", "hlm"])
def test_half_a_group_stands_for_the_whole(sample, scaling):
    data = sample.assign(half=sample.index % 2)
    design = JackknifeZones("school", "half")
    with pytest.warns(DataWarning, match="groups of 'school'"):
        scaled = mix(MODEL, data, [np.full(600, 4), np.ones(600)], scaling=scaling, design=design)
        plain = mix(MODEL, data, design=design)
    np.testing.assert_allclose(scaled.tidy().std_error, plain.tidy().std_error, rtol=1e-4)


@pytest.mark.slow
def test_zones_inside_the_top_level_are_named(sample):
    with pytest.warns(DataWarning, match="groups of 'stratum'"):
        mix(f"{MODEL} + (1|stratum)", sample, [*WEIGHTS, None], design=ReplicateDesign("^w_rep"))


def test_rows_that_no_replicate_touches_are_named(balanced):
    pairs = [np.where(balanced.school // 2 == k, 2 * (balanced.school % 2), 1) for k in range(14)]
    with pytest.warns(DataWarning, match="48 of the 160 rows"):
        mix(MEAN, add_replicates(balanced, pairs), ["w", "w"], design=ReplicateDesign("^r", "jk2"))


def test_a_replicate_left_out_of_the_list_is_named(sample):
    with pytest.warns(DataWarning, match="also has 'w_rep80'"):
        mix(MODEL, sample, WEIGHTS, design=ReplicateDesign([f"w_rep{k}" for k in range(1, 80)]))


@pytest.mark.parametrize("size", [2, 4, 10])
def test_a_stratified_jackknife_needs_its_multipliers(balanced, size):
    factors = delete_one(balanced.school, size)
    data, multipliers = add_replicates(balanced, factors), np.full(40, (size - 1) / size)
    multipliers[:size] /= 2
    fit = mix(MEAN, data, ["w", "w"], design=ReplicateDesign("^r", "jk1", scale=multipliers))
    assert fit.bse.Intercept == pytest.approx(error_of_mean(data, factors, multipliers), rel=1e-4)
    with pytest.warns(DataWarning, match="stratified jackknife"):
        mix(MEAN, data, ["w", "w"], design=ReplicateDesign("^r", "jk1"))
    with pytest.raises(InputError, match="2 numbers for 40"):
        mix(MEAN, data, ["w", "w"], design=ReplicateDesign("^r", scale=[1, 1]))


def test_replicates_of_another_weight(balanced):
    factors = delete_one(balanced.school, 40)
    data = add_replicates(
        balanced.assign(final=balanced.w * (2 + balanced.index % 3)), factors, "final"
    )
    fit = mix(MEAN, data, [None, "w"], design=ReplicateDesign("^r", "jk1", weight="final"))
    assert fit.bse.Intercept == pytest.approx(error_of_mean(data, factors, 39 / 40), rel=1e-4)
    with pytest.raises(InputError, match="weight="):
        mix(MEAN, data, [None, "w"], design=ReplicateDesign("^r", "jk1"))


@pytest.mark.slow
def test_a_negative_replicate_weight_counts_as_zero(sample):
    def fit(value):
        data = sample.assign(w_rep3=sample.w_rep3.mask(sample.index == 7, value))
        return mix(MODEL, data, WEIGHTS, design=ReplicateDesign("^w_rep"))

    with pytest.warns(DataWarning, match="1 negative replicate weight in 'w_rep3'"):
        np.testing.assert_allclose(fit(-2).bse, fit(0).bse)


def test_a_weight_that_scaling_cancels_is_named(balanced):
    for top in (None, np.ones(160)):
        with pytest.warns(DataWarning, match="'w' hardly varies.*split_weights"):
            mix(MEAN, balanced, ["w", top], scaling="size")
    fit = mix(MEAN, balanced, split_weights(balanced, "school", "w"), True, scaling="size")
    assert fit.params.Intercept == pytest.approx(np.average(balanced.y, weights=balanced.w))


@pytest.mark.parametrize("fpc", [0.36, np.full(600, 0.36), dict.fromkeys("12345", 18.75 * 16 / 9)])
def test_ways_to_give_a_population_size(sample, fpc):
    corrected, plain = (
        mix(MODEL, sample, design=StratifiedDesign("stratum", fpc=f)) for f in (fpc, None)
    )
    np.testing.assert_allclose(corrected.bse, 0.8 * plain.bse)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_any_joblib_backend(sample, backend):
    design = ReplicateDesign(sample.filter(like="w_rep").columns, rho=np.float32(0.5))
    with joblib.parallel_config(backend=backend):
        fit = mix(MODEL, sample, WEIGHTS, design=design, n_jobs=np.int64(2))
    assert fit.bse.equals(mix(MODEL, sample, WEIGHTS, design=design).bse)


def test_missing_codes_in_a_design(sample):
    marked = sample.assign(stratum=sample.stratum.astype(str).mask(sample.zone < 3, "NA"))
    with pytest.warns(DataWarning, match="'stratum' has the text 'NA'"):
        mix(MODEL, marked, design=StratifiedDesign("stratum"))
    sample.loc[3, "w_rep9"] = 999
    with pytest.warns(DataWarning, match="In 'w_rep9', some weights"):
        mix(MODEL, sample, WEIGHTS, design=ReplicateDesign("^w_rep"))


def test_strata_drawn_with_certainty_add_no_degrees_of_freedom(sample):
    design = StratifiedDesign("stratum", fpc={1: 1, 2: 1, 3: 1, 4: 1, 5: 0.1})
    assert mix(MODEL, sample, design=design).df_resid == 11


def test_calibration_adds_no_degrees_of_freedom(balanced):
    rng = np.random.default_rng(0)
    draws = rng.multinomial(39, np.full(40, 1 / 40), 100)[:, balanced.school] * 40 / 39
    data = add_replicates(balanced, draws * rng.lognormal(0, 0.1, draws.shape))
    assert mix(MEAN, data, ["w", "w"], design=ReplicateDesign("^r", "bootstrap")).df_resid == 39
