"""The pairwise likelihood, against finite differences and sums over pairs by brute force."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from estimation.problems import differences, random_problem
from estimation.test_identities import GRID, LOG_PRIOR, log_density
from helpers import ANCILLARY, OUTCOMES, assert_same_fit, errors, estimates, peer_figures
from scipy import optimize, special, stats

from wemixpy import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    JackknifeZones,
    ReplicateDesign,
    StratifiedDesign,
    _limits,
    compare_weightings,
    datasets,
    lr_test,
    mix,
)
from wemixpy.estimation.pairwise._method import Pairwise

WEIGHTS = ["w_student", "w_school"]


@pytest.mark.parametrize("terms", [((1,),), ((2,), (1,)), ((1,), (1, 1)), ((1,),) * 3], ids=str)
@pytest.mark.parametrize("name", [*OUTCOMES, "intercepts"])
def test_derivatives(name, terms):
    problem, x = random_problem("gaussian" if name == "intercepts" else name, terms)
    if name == "intercepts":
        problem = replace(problem, z=np.ones_like(problem.z))
    likelihood = Pairwise(None if problem.family.is_linear else 4).likelihood(problem)
    point = likelihood(x)
    in_value = differences(lambda x: likelihood(x, False).value, x)
    np.testing.assert_allclose(point.gradient, in_value, atol=2e-6)
    in_gradient = differences(lambda x: likelihood(x, False).gradient, x)
    np.testing.assert_allclose(point.hessian, in_gradient, atol=2e-5)


def joint_weight(first, second, sampled):
    """Hájek's, from two conditional weights and those of all that were sampled beside them."""
    a, b, total = (np.sum(1 - np.minimum(1 / np.asarray(w), 1)) for w in (first, second, sampled))
    return first * second / (1 - a * b / total if total else 1)


def weighted_pairs(data, sampled):
    """Each pair of rows in a school with its weight, and whether they share a class."""
    for school, rows in data.groupby("school"):
        classes = sampled[sampled.school == school].drop_duplicates("cls")
        for (j, one), (k, other) in combinations(rows.iterrows(), 2):
            if one.cls == other.cls:
                within = joint_weight(one.w, other.w, sampled.w[sampled.cls == one.cls])
                yield [j, k], one.w3 * one.w2 * within, True
            else:
                within = joint_weight(one.w2, other.w2, classes.w2) * one.w * other.w
                yield [j, k], one.w3 * within, False


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTCOMES)
def test_three_levels_in_a_subset_equal_brute_force(pupils, name):
    sampled = pupils[pupils.school <= 3].assign(w=lambda d: d.w / 1.5)
    chosen = (sampled.index % 3 > 0) & (sampled.cls != 2)
    y, family = OUTCOMES[name]
    fit = mix(
        f"{y} ~ x + (1|cls) + (1|school)",
        sampled.assign(total=sampled.eval("w * w2 * w3"), w2=sampled.w2 * sampled.w3),
        ["total", "w2", "w3"],
        family=family,
        method="pairwise",
        subset=chosen,
        nQuad=40,
    )
    own = ANCILLARY.get(name, [])
    intercept = 11 if name == "gaussian" else 0.2
    beta = [intercept, 0.3]
    if name.startswith("ordinal"):
        intercept, beta = 0, [0.3]
    eta = (
        intercept + 0.3 * sampled.x.to_numpy()[:, None] + (0.6 * GRID[:, None] + 0.5 * GRID).ravel()
    )
    density = np.exp(log_density(name, sampled, eta, own)).reshape(len(sampled), len(GRID), -1)
    prior, total = np.exp(LOG_PRIOR), 0
    for (j, k), weight, same_class in weighted_pairs(sampled[chosen], sampled):
        one, other = density[j], density[k]
        given_school = prior @ (one * other) if same_class else (prior @ one) * (prior @ other)
        total += weight * np.log(given_school @ prior)
    assert fit.lnlf([*beta, 0.36, 0.25, *own]) == pytest.approx(total, rel=1e-7)


def test_slopes_and_the_sandwich_equal_brute_force(pupils):
    data = pupils[pupils.school <= 4].assign(school=lambda d: d.cls, w3=lambda d: d.w2, w2=1)
    fit = mix("y ~ x + (x|cls)", data, ["w", "w3"], True, method="pairwise")
    rows, weights, _ = map(np.array, zip(*weighted_pairs(data, data), strict=True))
    z, y = np.stack([np.ones(rows.shape), data.x.to_numpy()[rows]], -1), data.y.to_numpy()[rows]

    def by_class(p):
        v = z @ [[p[2], p[4]], [p[4], p[3]]] @ z.swapaxes(1, 2) + p[5] * np.eye(2)
        r = y - z @ p[:2]
        squares = (r * np.linalg.solve(v, r[..., None])[..., 0]).sum(axis=1)
        logs = -(np.log(np.linalg.det(2 * np.pi * v)) + squares) / 2
        return np.bincount(data.cls.to_numpy()[rows[:, 0]] - 1, weights * logs)

    at = estimates(fit)
    scores = differences(by_class, at)
    steps = 1e-4 * np.eye(6)
    hessian = [
        (differences(by_class, at + h) - differences(by_class, at - h)).sum(1) for h in steps
    ]
    moves = np.linalg.solve(np.array(hessian) / 2e-4, scores)
    count = scores.shape[1]
    assert not fit.singular and fit.llf == pytest.approx(by_class(at).sum())
    np.testing.assert_allclose(moves.sum(axis=1), 0, atol=1e-5)
    expected = np.sqrt(count / (count - 1) * (moves**2).sum(axis=1))
    np.testing.assert_allclose(errors(fit), expected, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTCOMES)
def test_groups_of_two_give_the_full_likelihood(pupils, name):
    y, family = OUTCOMES[name]
    data = pupils.sort_values("cls").assign(
        pair=np.arange(528) // 2, top=np.arange(528) // 2 % 3 + 1
    )
    call = {"weights": [None, "top"], "family": family, "cov_type": "gllamm"}
    pairs = mix(f"{y} ~ x + (1|pair)", data, method="pairwise", nQuad=800, **call)
    full = mix(f"{y} ~ x + (1|pair)", data, nQuad=31, **call)
    assert_same_fit(pairs, full, 1e-4)
    np.testing.assert_allclose(pairs.predict(), full.predict(), atol=1e-3)
    np.testing.assert_allclose(
        pairs.conditional_sds["pair"], full.conditional_sds["pair"], atol=1e-3
    )
    assert pairs.aic == pytest.approx(full.aic, rel=1e-6)


@pytest.mark.slow
def test_a_replicate_counts_a_groups_factor_once(sample):
    def fit(data, **options):
        return mix("math ~ escs + (1|school)", data, WEIGHTS, method="pairwise", **options)

    gaps = []
    for k in range(1, 81):
        factor = sample[f"w_rep{k}"] / sample.w_student
        data = sample.assign(**{name: sample[name] * factor for name in WEIGHTS})
        gaps.append(estimates(fit(data)) - estimates(fit(sample)))
    expected = np.sqrt(np.sum(np.square(gaps), axis=0) / 20)
    np.testing.assert_allclose(
        errors(fit(sample, design=ReplicateDesign("^w_rep"))), expected, 1e-3
    )


def logs_of_pairs(x, y, parameters):
    """Each pair's log density; x and y are (pairs, 2). With four parameters it is linear."""
    eta = parameters[0] + parameters[1] * x
    if len(parameters) == 4:
        covariance = parameters[2] + parameters[3] * np.eye(2)
        return stats.multivariate_normal.logpdf(y - eta, cov=covariance)
    v = np.linspace(-7, 7, 57)
    chances = special.expit((2 * y - 1)[..., None] * (eta[..., None] + parameters[2] ** 0.5 * v))
    return np.log(chances.prod(axis=1) @ stats.norm.pdf(v) * (v[1] - v[0]))


def by_brute_force(data, y, start):
    """The estimates, each school's influence, and a function to refit under schools' factors."""
    renamed = data.assign(w=data.w_student / data.w_school, w2=1, w3=data.w_school, cls=data.school)
    rows, weights, _ = map(np.array, zip(*weighted_pairs(renamed, renamed), strict=True))
    school = np.unique(data.school.to_numpy()[rows[:, 0]], return_inverse=True)[1]
    x, y = data.escs.to_numpy()[rows], y.to_numpy()[rows]

    def by_school(at):
        return np.bincount(school, weights * logs_of_pairs(x, y, at)) / weights.sum()

    def scores(at):
        return differences(by_school, at)

    def refit(factors):
        bounds = [(None, None)] * 2 + [(1e-3, None)] * (len(start) - 2)
        return optimize.minimize(
            lambda p: -by_school(p) @ factors, start, bounds=bounds, tol=1e-14
        ).x

    best = refit(np.ones(school.max() + 1))
    steps = 1e-4 * np.eye(len(best))
    hessian = np.array([(scores(best + h) - scores(best - h)).sum(axis=1) for h in steps]) / 2e-4
    return best, np.linalg.solve(hessian, scores(best)).T, refit


def textbook_variance(name, schools, best, influence, refit):
    count = len(schools)
    if name == "mplus":
        return (influence**2).sum(axis=0)
    if name == "strata":
        by_stratum = pd.DataFrame(influence).groupby(schools.stratum.to_numpy())
        return (1 - 0.1) * (by_stratum.var().T @ by_stratum.size()).to_numpy()
    if name == "zones":
        zones = schools.zone.unique()
        factors = [np.where(schools.zone == zone, 2 * schools.half, 1) for zone in zones]
        return sum((refit(each) - best) ** 2 for each in factors)
    return (count - 1) / count * sum((refit(each) - best) ** 2 for each in 1 - np.eye(count))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("strata", {"design": StratifiedDesign("stratum", fpc=0.1)}),
        ("zones", {"design": JackknifeZones("zone", "half", both_halves=False)}),
        ("jackknife", {"cov_type": "jackknife"}),
        ("jackknife", {"cov_type": "small_sample"}),
        ("mplus", {"cov_type": "mplus", "top_scaling": "sample"}),
    ],
    ids=["strata", "zones", "jackknife", "small_sample", "mplus"],
)
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_every_design_with_plausible_values_equals_brute_force(name, options, family):
    data = datasets.simulate_survey(5, schools=20, students=5).sample
    for k in (1, 2):
        score = (data[f"pv{k}math"] - 500) / 80 + np.sin(data.school)
        data[f"y{k}"] = score if family == "gaussian" else 1 * (score > 0.3)
    call = {"family": family, "method": "pairwise", "plausible_values": {"y": ["y1", "y2"]}}
    fit = mix("y ~ escs + (1|school)", data, WEIGHTS, **call, **options)

    schools = data.drop_duplicates("school").sort_values("school")
    each = [by_brute_force(data, data[y], estimates(fit)) for y in ("y1", "y2")]
    within = np.mean([textbook_variance(name, schools, *found) for found in each], axis=0)
    best = np.array([found[0] for found in each])
    np.testing.assert_allclose(estimates(fit), best.mean(axis=0), rtol=1e-3)
    rubin = np.sqrt(within + 1.5 * best.var(axis=0, ddof=1))
    # The small-sample error of a variance is no less than the model's.
    compared = slice(2 if options.get("cov_type") == "small_sample" else None)
    np.testing.assert_allclose(errors(fit)[compared], rubin[compared], rtol=2e-3)
    assert fit.marginal_effects().std_error.gt(0).all() and "pairwise" in fit.summary().as_text()


def test_a_subset_of_the_pairs_stands_for_all(pupils, monkeypatch):
    def fit(data):
        return mix("y ~ x + (1|cls) + (1|school)", data, ["w", "w2", "w3"], True, method="pairwise")

    whole = fit(pupils)
    monkeypatch.setattr(_limits, "LARGEST_SET", 12)
    part = fit(pupils)
    assert np.abs((estimates(part) - estimates(whole)) / errors(whole)).max() < 0.5
    assert part.llf == pytest.approx(whole.llf, rel=0.05) and part.llf != whole.llf
    assert_same_fit(fit(pupils.sample(frac=1, random_state=0)), part)


def test_large_groups_and_groups_of_one_are_noted(pupils):
    pupils["g"] = np.where(pupils.index < 3, -1 - pupils.index, pupils.school > 12) + 3
    fit = mix("y ~ x + (1|g)", pupils, method="pairwise")
    text = " ".join(fit.summary().as_text().split())
    assert "3 groups of one row" in text and "over 200 rows" in text and fit.df_resid == 1


def test_the_grid_is_refined_for_large_counts(pupils):
    rng = np.random.default_rng(0)
    pupils["pair"] = pupils.index // 2
    pupils["n"] = rng.poisson(np.exp(3.5 + 0.1 * pupils.x + rng.normal(0, 0.6, 264)[pupils.pair]))
    call = ("n ~ x + (1|pair)", pupils)
    pairs, full = (mix(*call, family="poisson", method=m) for m in ("pairwise", "auto"))
    assert np.abs((estimates(pairs) - estimates(full)) / errors(full)).max() < 0.02
    with pytest.warns(ConvergenceWarning, match="grid is too coarse"):
        mix(*call, family="poisson", method="pairwise", nQuad=13)


def test_scaled_weights_are_named(sample):
    scaled = sample.w_student / sample.groupby("school").w_student.transform("mean")
    with pytest.warns(DataWarning, match="scaled already"):
        mix("math ~ 1 + (1|school)", sample, [scaled, "w_school"], True, method="pairwise")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scaling": "size"}, "takes no `scaling`"),
        ({"cov_type": "model"}, "no model-based"),
        ({"nQuad": 1, "family": "binomial"}, "no Laplace"),
    ],
)
def test_refusals(sample, options, message):
    with pytest.raises(InputError, match=message):
        mix("passed ~ 1 + (1|school)", sample, WEIGHTS, method="pairwise", **options)


def test_likelihoods_of_different_methods_are_not_compared(sample):
    small = mix("math ~ escs + (1|school)", sample, WEIGHTS, method="pairwise")
    larger = ("math ~ escs + sex + (1|school)", sample, WEIGHTS)
    with pytest.raises(InputError, match="different methods"):
        lr_test(small, mix(*larger, cov_type="gllamm"))
    with pytest.raises(InputError, match="pairwise"):
        compare_weightings(*larger, method="pairwise")
    large = mix(*larger, method="pairwise")
    assert lr_test(small, large).statistic == pytest.approx(large.tvalues.iloc[2] ** 2, rel=0.02)


@pytest.mark.parametrize(
    "case", peer_figures()["pairwise"], ids=lambda c: c["weight"] + c["formula"]
)
def test_linear_fits_equal_svylme(pupils, case):
    """Under unequal chances the two approximate the pairs' probabilities differently."""
    data = pupils.groupby("cls").head(4) if case["weight"] == "equal" else pupils
    weights = [case["weight"], "w2"]
    fit = mix(case["formula"], data.assign(whole=1, equal=3), weights, True, method="pairwise")
    is_exact, table = case["weight"] != "w", fit.tidy()
    assert np.abs((fit.params - case["coef"]) / fit.bse).max() < (1e-4 if is_exact else 0.1)
    variances = table.estimate[table.kind == "variance"]
    np.testing.assert_allclose(variances, case["variances"], rtol=1e-4 if is_exact else 0.02)
    # svylme's sandwich is of the fixed effects alone.
    np.testing.assert_allclose(fit.bse, case["se"], rtol=0.03)
