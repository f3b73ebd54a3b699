"""The summary advises only when it matters, and names the argument to type.

Following a piece of advice must give a better fit, which does not advise the way back.
"""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import errors, estimates
from scipy import special, stats

from wemixpy import ConvergenceWarning, DataWarning, datasets, lr_test, mix, split_weights
from wemixpy.checks import pairwise_suits

WEIGHTS = ["w_student", "w_school"]


def notes(formula="math ~ escs", schools=100, students=20, change=None, **options):
    data = datasets.simulate_survey(2, schools=schools, students=students).sample
    options = {"scaling": None if options.get("method") else "size", "weights": WEIGHTS} | options
    fit = mix(f"{formula} + (1|school)", data.assign(**change or {}), **options)
    return " ".join(fit.summary().as_text().split()).split("Note: ")[1:]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"students": 5, "method": "pairwise"},
        {"students": 5, "weights": [None, "w_school"]},
        {"schools": 20, "cov_type": "small_sample"},
    ],
    ids=str,
)
def test_a_sound_fit_has_no_note(options):
    assert notes(**options) == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"students": 5}, "use method='pairwise'"),
        ({"schools": 20}, "few top-level groups (20,"),
        ({"formula": "math ~ I(school < 50)"}, "Few groups lie behind 'I(school < 50)"),
    ],
    ids=str,
)
def test_one_line_of_advice(options, words):
    (note,) = notes(**options)
    assert words in note and ("pairwise" in note or "cov_type='small_sample'" in note)


def test_pairs_are_told_of_two_slopes():
    change = {"m": lambda d: d.groupby("school").escs.transform("mean")}
    change["y"] = lambda d: d.math + 80 * d.m
    (note,) = notes("y ~ escs", change=change, method="pairwise")
    assert "'escs' differs within and between" in note
    assert notes("y ~ escs + m", change=change, method="pairwise") == []


def said(fit):
    """The summary's notes and warnings."""
    return " ".join(fit.summary().as_text().split("Integration:")[1].split()).partition(".")[2]


def quietly(*args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mix(*args, **options)


def suits(fit):
    return pairwise_suits(fit.__wemixpy_fitted__().analyses[0])


def off(fit, truth):
    """The largest error of the first estimates, in standard errors."""
    return np.abs((estimates(fit)[: len(truth)] - truth) / errors(fit)[: len(truth)]).max()


def informative(groups=1500, rows=4):
    """y = u + e with variances 0.25 and 1. Rows with a low e are drawn four times as often."""
    rng, g = np.random.default_rng(0), np.arange(groups).repeat(rows)
    is_low = rng.random(len(g)) < 0.8
    e = np.abs(rng.normal(size=len(g))) * np.where(is_low, -1, 1)
    data = pd.DataFrame({"g": g, "w": np.where(is_low, 25.0, 100.0), "one": 1})
    return data.assign(y=0.5 * rng.normal(size=groups)[g] + e)


@pytest.mark.parametrize(
    "options",
    [{}, {"scaling": "size"}, {"scaling": "effective"}, {"scaling": "gk"}, {"method": "mlwin"}],
    ids=str,
)
def test_small_groups_are_sent_to_the_pairs_for_good(options):
    usual = mix("y ~ 1 + (1|g)", informative(), ["w", "one"], **options)
    assert "use method='pairwise'." in said(usual) and suits(usual)
    pairs = usual.update(method="pairwise")
    assert off(pairs, [0, 0.25, 1]) < 2.5 and off(usual, [0, 0.25, 1]) > 4 and not said(pairs)


def test_the_advice_names_what_the_pairs_would_refuse():
    call = {"family": "binomial", "scaling": "size", "nQuad": 1, "cov_type": "model"}
    usual = mix("I(y > 0) ~ 1 + (1|g)", informative(300), ["w", "one"], **call)
    assert "use method='pairwise', and leave out nQuad and cov_type." in said(usual)
    assert not said(usual.update(method="pairwise", nQuad=None, cov_type="wemix"))


def test_a_test_of_a_variance_is_sent_to_the_pairs_for_good():
    data = informative(300).assign(x=np.random.default_rng(1).normal(size=1200))

    def compared(**options):
        formulas = ("y ~ x + (1|g)", "y ~ x + (x|g)")
        return lr_test(*(mix(formula, data, ["w", "one"], **options) for formula in formulas))

    with pytest.warns(DataWarning, match="Fit both models with method='pairwise'"):
        compared(scaling="size")
    assert compared(method="pairwise").pvalue > 0.05  # there is no slope, and now no warning


def test_unscaled_weights_are_sent_to_scaling():
    data = informative(300, 20).assign(w=50)
    unscaled = mix("y ~ 1 + (1|g)", data, ["w", "one"])
    assert "compare scaling='size'" in said(unscaled)
    scaled = unscaled.update(scaling="size")
    means = data.groupby("g").y
    by_anova = means.mean().var(ddof=0) - means.var().mean() / 20
    assert estimates(scaled)[1] == pytest.approx(by_anova, rel=1e-4) and not said(scaled)
    assert estimates(unscaled)[1] > 1.1 * by_anova


def test_scaled_weights_are_not_called_unscaled():
    data = informative(40, 20).assign(w=np.tile([1] * 19 + [30], 40))
    assert not said(mix("y ~ 1 + (1|g)", data, ["w", "one"], scaling="effective"))


def households(within):
    """One final weight. Clusters with y near 1 stand for three times as many: the mean is 0.75."""
    rng, g = np.random.default_rng(2), np.arange(600).repeat(5)
    y = g % 2 + 0.3 * rng.normal(size=600)[g] + 0.3 * rng.normal(size=len(g))
    w = np.where(g % 2, 300, 100) * np.exp(within * rng.normal(size=len(g)))
    return pd.DataFrame({"g": g, "y": y, "w": w})


@pytest.mark.parametrize(
    ("within", "options", "words"),
    [
        (0, {"scaling": "size"}, "scaling cancels it"),
        (0, {}, "is a final weight"),
        (0.3, {}, "is a final weight"),
        (0, {"method": "pairwise"}, "squares it"),
        (0.3, {"method": "pairwise"}, "squares it"),
    ],
)
def test_a_single_final_weight_is_sent_to_split_weights(within, options, words):
    data = households(within)
    single = quietly("y ~ 1 + (1|g)", data, ["w", None], **options)
    assert words in said(single) and "use method='pairwise'" not in said(single)
    assert "split_weights(data, ['g'], 'w') with cWeights=True" in said(single)
    split = mix("y ~ 1 + (1|g)", data, split_weights(data, ["g"], "w"), True, scaling="size")
    assert off(split, [0.75]) < 2 and off(single, [0.75]) > 5
    assert "pairwise" not in said(split) and "split_weights" not in said(split)
    assert not suits(single)


def test_a_single_weight_can_be_declared_conditional():
    with pytest.warns(DataWarning, match="giving the top level a weight of 1"):
        mix("y ~ 1 + (1|g)", informative(), ["w", None], method="pairwise")
    declared = mix("y ~ 1 + (1|g)", informative(), ["w", "one"], method="pairwise")
    assert not said(declared) and off(declared, [0, 0.25, 1]) < 2.5


def test_scaled_weights_are_sent_to_the_surveys_own_and_not_to_the_pairs():
    data = informative()
    scaled = [data.w / data.groupby("g").w.transform("mean"), "one"]
    with pytest.warns(DataWarning, match="Pass the survey's own weights"):
        pairs = mix("y ~ 1 + (1|g)", data, scaled, True, method="pairwise")
    own = pairs.update(weights=["w", "one"])
    assert off(own, [0, 0.25, 1]) < 2.5 and off(pairs, [0, 0.25, 1]) > 4 and not said(own)
    usual = pairs.update(method="auto", scaling="size")
    assert "with caution" in said(usual) and "pairwise" not in said(usual) and not suits(usual)


def test_weights_in_the_other_form_are_sent_to_their_own(sample):
    right = mix("math ~ escs + (1|school)", sample, WEIGHTS, method="pairwise")
    conditional = sample.assign(w_student=sample.w_student / sample.w_school)
    for data, is_conditional in [(sample, False), (conditional, True)]:
        call = ("math ~ escs + (1|school)", data, WEIGHTS)
        wrong = quietly(*call, not is_conditional, method="pairwise")
        assert f"pass cWeights={is_conditional}" in said(wrong)
        followed = wrong.update(cWeights=is_conditional)
        np.testing.assert_allclose(estimates(followed), estimates(right), rtol=1e-6)
        assert "cWeights" not in said(followed)


def panel(people, for_good, jitter=0.0):
    """Six waves of y = 0.5 t. Who had a low y is seen less often; w makes up for that."""
    rng, waves = np.random.default_rng(3), np.arange(6)
    t = waves + jitter * rng.uniform(-1, 1, (people, 6))
    own = rng.normal(size=(people, 1)) + 0.3 * rng.normal(size=(people, 1)) * t
    own += 0.6 * rng.normal(size=t.shape)
    chance = np.c_[np.ones(people), 0.5 + 0.5 * special.expit(1 + 2 * own[:, :-1])]
    is_seen = rng.random(t.shape) < chance
    if for_good:
        is_seen, chance = is_seen.cumprod(axis=1) > 0, chance.cumprod(axis=1)
    columns = {"t": t, "y": 0.5 * t + own, "w": 1 / chance, "wave": np.tile(waves, (people, 1))}
    data = pd.DataFrame({name: values[is_seen] for name, values in columns.items()})
    return data.assign(g=np.nonzero(is_seen)[0], one=1)


@pytest.mark.parametrize("person", [None, "one"])
@pytest.mark.parametrize("options", [{"method": "pairwise"}, {"scaling": "size"}], ids=str)
@pytest.mark.slow
def test_attrition_weights_are_sent_to_the_likelihood(options, person):
    data = panel(6000, for_good=True, jitter=0.3)
    weighted = quietly("y ~ t + (t|g)", data, ["w", person], **options)
    assert "give the rows the weight None" in said(weighted) and not suits(weighted)
    assert "; use method='pairwise'" not in said(weighted)
    followed = mix("y ~ t + (t|g)", data, [None, "one"])
    truth = np.array([0, 0.5, 1, 0.09, 0, 0.36])
    assert off(followed, truth) < 2.5 and not said(followed)
    assert np.abs(estimates(followed) - truth).max() < np.abs(estimates(weighted) - truth).max()


@pytest.mark.parametrize("role", ["grade", "C(member)"])
@pytest.mark.parametrize("lost", [0, 0.1])
def test_one_row_from_each_stratum_keeps_its_sampling_weights(role, lost):
    data = (
        informative()
        .assign(grade=np.tile([1, 2, 3, 4], 1500))
        .sample(frac=1 - lost, random_state=0)
    )
    data["member"] = data.grade.map({1: "mother", 2: "father", 3: "son", 4: "daughter"})
    usual = mix(f"y ~ {role} + (1|g)", data, ["w", "one"], scaling="size")
    assert "If the rows are the waves of a panel and 'w' is a weight for attrition" in said(usual)
    assert "If it is a sampling weight, keep it and use method='pairwise'." in said(usual)
    pairs = usual.update(method="pairwise")  # a warning would fail the test
    assert "If it is a sampling weight, keep it and this fit." in said(pairs)
    assert off(pairs, [0]) < 2.5 and off(usual.update(weights=[None, "one"]), [0]) > 5


def test_dropout_between_two_waves_is_no_effect_of_size():
    rng, people = np.random.default_rng(11), 3000
    y = rng.normal(size=people) + rng.normal(size=(2, people)) + [[0], [0.5]]
    stays = special.expit(0.7 + y[0])
    first = pd.DataFrame({"g": np.arange(people), "t": 0, "y": y[0], "w": 1.0, "one": 1})
    second = first.assign(t=1, y=y[1], w=1 / stays)[rng.random(people) < stays]
    call = ("y ~ t + (1|g)", pd.concat([first, second]), ["w", "one"])
    pairs, scaled = mix(*call, method="pairwise"), mix(*call, scaling="size")
    assert off(pairs, [0, 0.5]) < 2.5 < off(scaled, [0, 0.5])
    assert "size" not in said(pairs) and "attrition" not in said(pairs)
    assert "give the rows the weight None" in said(scaled)
    assert off(scaled.update(weights=[None, "one"]), [0, 0.5]) < 2.5


@pytest.mark.parametrize(
    ("time", "jitter"), [("t", 0), ("t", 0.4), ("t + I(t^2)", 0), ("factor(wave)", 0)]
)
def test_the_mean_of_time_is_not_advised_but_that_of_another_predictor_is(time, jitter):
    data = panel(1500, for_good=False, jitter=jitter)
    level = np.random.default_rng(4).normal(size=1500)[data.g]
    data["x"] = level + np.random.default_rng(5).normal(size=len(data))
    fit = mix(f"I(y + level) ~ {time} + x + (t|g)", data.assign(level=level), method="pairwise")
    assert re.findall(r"group_mean\([^,]*", said(fit)) == ["group_mean(x"]


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("x", "x"),
        ("f", "(f == 'b') - (f == 'c')"),
        ("C(f, Treatment('b'))", "(f == 'c') - (f == 'a')"),
        ("C(f, Sum)", "(f == 'b') - (f == 'c')"),
        ("x:b", "x * b"),
        ("x:f", "x * (f == 'c')"),
        ("poly(x, 2)", "x"),
    ],
)
def test_the_advised_means_can_be_typed_and_end_the_advice(term, column):
    """The column has the slope 1 within groups, and a far larger one between them."""
    rng, g = np.random.default_rng(6), np.arange(400).repeat(5)
    x, latent = rng.normal(size=(2, 400))[:, g] + rng.normal(size=(2, len(g)))
    f, b = np.array(["a", "b", "c"])[np.digitize(latent, [-0.6, 0.6])], rng.integers(0, 2, len(g))
    values = 1.0 * eval(column.replace("(f", "1 * (f"), {"x": x, "f": f, "b": b})
    data = pd.DataFrame({"g": g, "x": x, "f": f, "b": b, "v": values})
    data["y"] = data.v + 3 * data.groupby("g").v.transform("mean") + rng.normal(size=len(g))
    data["y"] += rng.normal(size=400)[g]
    mixed = mix(f"y ~ {term} + (1|g)", data, method="pairwise")
    (means,) = re.findall(r"as a predictor: (.*\))\.", said(mixed))
    apart = mixed.update(f". ~ . + {means}")
    assert not said(apart)
    assert abs(estimates(apart)[-2] - 1) < 0.25 < abs(estimates(mixed)[-2] - 1)


@pytest.mark.parametrize("levels", [pd.interval_range(0, 3), pd.date_range("2020", periods=3)])
def test_levels_that_cannot_be_typed_are_advised_in_words(levels):
    rng, g = np.random.default_rng(6), np.arange(400).repeat(5)
    codes = np.digitize(rng.normal(size=400)[g] + rng.normal(size=len(g)), [-0.6, 0.6])
    data = pd.DataFrame({"g": g, "f": pd.Categorical.from_codes(codes, levels)})
    data["y"] = 3 * np.bincount(g, codes)[g] / 5 + rng.normal(size=400)[g] + rng.normal(size=len(g))
    mixed = mix("y ~ factor(f) + (1|g)", data, method="pairwise")
    assert "first make a 0/1 column for each level" in said(mixed)
    assert "group_mean(" not in said(mixed)
    followed = "y ~ factor(f) + group_mean(b, g) + group_mean(c, g) + (1|g)"
    dummies = data.assign(b=1 * (codes == 1), c=1 * (codes == 2))
    assert not said(mix(followed, dummies, method="pairwise"))


def sized(link):
    """Five rows from groups of 20 to 400, whose effect has the slope `link` on the log size."""
    rng, g = np.random.default_rng(7), np.arange(300).repeat(5)
    log_size = rng.uniform(3, 6, 300)
    effect = link * (log_size - 4.5) + 0.5 * rng.normal(size=300)
    w = np.exp(log_size)[g] / 5 * rng.uniform(0.6, 1.4, len(g))
    return pd.DataFrame({"g": g, "w": w, "one": 1, "y": effect[g] + rng.normal(size=len(g))})


@pytest.mark.parametrize(
    ("outcome", "family", "links"),
    [
        ("y", None, [0, 1]),
        ("I(y > 0)", "binomial", [0, 1]),
        ("k", "ordinal", [0, 1]),
        ("k", "multinomial", [1]),
    ],
)
@pytest.mark.slow
def test_squared_sizes_are_told_only_if_they_matter(outcome, family, links):
    for link in links:
        data = sized(link).assign(k=lambda d: np.digitize(d.y, [-0.5, 0.5]))
        call = (f"{outcome} ~ 1 + (1|g)", data, ["w", "one"])
        pairs = mix(*call, family=family, method="pairwise")
        usual = mix(*call, family=family, scaling="size")
        assert ("square of its size" in said(pairs)) == bool(link)
        assert ("pairwise" in said(usual)) == suits(usual) == (not link)


def test_a_single_groups_column_does_not_pass_for_an_effect_of_size():
    data = informative(600)
    fit = quietly("y ~ I(g == 1) + I(g == 2) + (1|g)", data, ["w", "one"], method="pairwise")
    assert "square of its size" not in said(fit)


def test_squared_sizes_are_sent_to_the_usual_likelihood():
    pairs = mix("y ~ 1 + (1|g)", sized(1), ["w", "one"], method="pairwise")
    assert "leave `method` out and use scaling='size'" in said(pairs)
    assert off(pairs.update(method="auto", scaling="size"), [0]) < 2 and off(pairs, [0]) > 5


@pytest.mark.parametrize("method", ["auto", "mlwin", "pairwise"])
def test_few_groups_are_sent_to_the_exact_interval(method):
    """A predictor of eight equal groups has the interval of a regression on their means."""
    rng, g = np.random.default_rng(8), np.arange(8).repeat(20)
    data = pd.DataFrame({"g": g, "b": g % 2, "y": rng.normal(size=8)[g] + rng.normal(size=160)})
    usual = mix("y ~ b + (1|g)", data, method=method)
    changes = dict(re.findall(r"(\w+)='(\w+)'", said(usual)))
    assert changes["cov_type"] == "small_sample"
    followed = usual.update(**changes)
    exact = stats.linregress(np.arange(8) % 2, data.groupby("g").y.mean()).stderr
    exact *= 2 * stats.t.ppf(0.975, 6)
    short, safe = (np.ptp(fit.conf_int().loc["b"]) for fit in (usual, followed))
    assert short < exact <= safe < 1.25 * exact and not said(followed)


def steep(sd, weight):
    rng, g = np.random.default_rng(9), np.arange(150).repeat(4)
    y = sd * rng.normal(size=150)[g] + rng.logistic(size=len(g)) > 0
    return pd.DataFrame({"g": g, "y": y, "w": weight})


@pytest.mark.slow
def test_the_lattice_blames_weights_only_if_they_are_unscaled():
    unscaled = mix("y ~ 1 + (1|g)", steep(2, 40), ["w", None], family="binomial")
    assert "come of unscaled weights; compare scaling='size'" in said(unscaled)
    scaled = unscaled.update(scaling="size")
    assert off(scaled, [0, 4]) < 2 < off(unscaled, [0, 4]) and not said(scaled)
    for options in ({}, {"weights": ["w", None], "scaling": "size"}):
        text = said(mix("y ~ 1 + (1|g)", steep(9, 40), family="binomial", **options))
        assert "a finer rule" in text and "weights" not in text


def test_a_coarse_grid_of_pairs_is_sent_to_more_nodes_or_the_usual_likelihood():
    rng, g = np.random.default_rng(10), np.arange(150).repeat(2)
    data = pd.DataFrame({"g": g, "y": rng.poisson(np.exp(3.5 + 0.6 * rng.normal(size=150)[g]))})
    with pytest.warns(ConvergenceWarning, match="Raise nQuad.* or leave `method` out"):
        coarse = mix("y ~ 1 + (1|g)", data, family="poisson", method="pairwise", nQuad=9)
    fine, usual = coarse.update(nQuad=600), coarse.update(method="auto")
    assert off(fine, estimates(usual)) < 0.02 and not said(fine) and not said(usual)


def test_a_stopped_search_is_sent_on(sample):
    with pytest.warns(ConvergenceWarning, match="raise that or leave it out"):
        stopped = mix("passed ~ escs + (1|school)", sample, family="binomial", max_iteration=1)
    followed = stopped.update(max_iteration=None)
    assert followed.llf > stopped.llf and not said(followed)


def test_separation_is_sent_to_a_smaller_model(sample):
    data = sample.assign(prize=(sample.passed == 1) & (sample.index % 20 == 0))
    with pytest.warns(ConvergenceWarning, match="Remove those predictors"):
        separated = mix("passed ~ escs + prize + (1|school)", data, family="binomial")
    followed = separated.update(". ~ . - prize")
    assert followed.converged and np.isfinite(errors(followed)).all() and not said(followed)
