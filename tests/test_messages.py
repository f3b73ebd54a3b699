"""Bad input gets an error that names the column, the cause and the way out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from wemixpy import (
    InputError,
    JackknifeZones,
    ReplicateDesign,
    StratifiedDesign,
    compare_weightings,
    lr_test,
    mix,
    rescale_weights,
    waldTest,
)

TWO, THREE = "y ~ x + (1|cls)", "y ~ x + (1|cls) + (1|school)"

FORMULAS = {
    "y ~ x": r"no random term.*\(1\|school\)",
    "x + (1|cls)": "needs one '~'",
    "y ~ X + (1|cls)": "no column 'X'. Did you mean 'x'",
    "y ~ x + (1|clas)": "Did you mean 'cls'",
    "y ~ lg(z) + (1|cls)": r"lg\(\).*Did you mean 'log'",
    "y ~ I(x * np) + (1|cls)": "Cannot compute",
    "y ~ I(x - TWO) + (1|cls)": "outside the data are not seen",
    "y ~ x + 1|cls": "own parentheses",
    "y ~ x * (1|cls)": r"'x \* \(1\|cls\)'.*random slope",
    "y ~ x - (1|cls)": "joined by '[+]'",
    "y ~ x + (1|cls": "never closed",
    "y ~ . + (1|cls)": "list the columns",
    "y ~ 2 * x + (1|cls)": r"inside I\(",
    "y ~ f * (x - 1) + (1|cls)": "remove the intercept outside",
    "y ~ I(x - mean(z, trim = 0.1)) + (1|cls)": "the function got .* 'trim'",
    "y ~ x z + (1|cls)": "backticks",
    "y ~ x + (1|cls + school)": "Cannot read the grouping",
    "y ~ x + (0|cls)": "no effect in it",
    "y ~ (1|cls) + (x|cls)": r"'Intercept' repeats.*\(0\+x\|g\)",
    "y ~ (1|cls) + (1|k)": r"not nested.*\(1\|k/cls\)",
    "y ~ (1|cls) + (1|school:cls)": "same groups",
    "y ~ x:offset(z) + (1|cls)": "term of its own",
    "y ~ offset(f) + (1|cls)": "needs numbers",
    "y ~ log(k - 1) + (1|cls)": r"'log\(k - 1\)' is infinite in \d+ rows",
    "y ~ log(f) + (1|cls)": "needs numbers.*'a', 'b', 'c'",
    "y ~ I(0 < x < 1) + (1|cls)": "join them with &",
    "y ~ I(f > 'a') + (1|cls)": "no order",
    "y ~ relevel(f, 'd') + (1|cls)": "'d' is not among the levels",
    "y ~ C(f, levels=['a', 'b']) + (1|cls)": "'c' is not among the levels",
    "y ~ C(f, contr.treatment('d')) + (1|cls)": "Cannot code",
    "y ~ poly(k, 3) + (1|cls)": "distinct values",
    "f ~ x + (1|cls)": "family='ordinal'",
    "cbind(right, wrong) ~ x + (1|cls)": "family='binomial'",
    "school ~ x + (1|cls)": "'school' does not vary within",
    "y ~ x + (1|x:z)": "has one row",
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_formula(pupils, formula):
    with pytest.raises(InputError, match=FORMULAS[formula]):
        mix(formula, pupils)


PAST_THE_LIMITS = {
    "length": "x + " * 6000 + "x",
    "nesting": "(" * 2000 + "x" + ")" * 2000,
    "nesting in a call": "log(" * 2000 + "x" + ")" * 2000,
    "signs": "I(" + "-" * 5000 + "x)",
    "operators": "I(" + "x + " * 3000 + "x)",
    "products": "*".join(f"I(x + {k})" for k in range(40)),
    "powers": "(" + "+".join(f"I(x + {k})" for k in range(30)) + ")^30",
    "order": ":".join(f"I(x > {k})" for k in range(30)),
    "width": "factor(x):factor(z):factor(y)",
    "degree": "poly(x, 1000000000)",
    "spline": "bs(x, df=1000000000)",
    "random effects": "(factor(x)|school)",
}


@pytest.mark.parametrize("case", PAST_THE_LIMITS)
def test_limit(pupils, case):
    with pytest.raises(InputError, match="limit"):
        mix(f"y ~ {PAST_THE_LIMITS[case]} + (1|cls)", pupils)


def stray(data, value):
    return data.x.astype(object).mask(data.index == 3, value)


COLUMNS = {
    "decimal commas": (lambda d: d.x.astype(str).str.replace(".", ","), "'x'.*decimal=','"),
    "thousands": (lambda d: (d.z * 900).map("{:,.0f}".format), "'1,.*thousands="),
    "percentages": (lambda d: d.z.astype(str) + "%", "'x' should hold numbers"),
    "a stray word": (lambda d: stray(d, "Invalid"), "'Invalid'.*na_values"),
    "a stray among codes": (
        lambda d: d.flag.astype(int).astype(str).mask(d.index == 3, "."),
        "'[.]'",
    ),
    "a value label": (lambda d: stray(d, "Refused").astype("category"), "'Refused'"),
    "categorical numbers": (lambda d: d.x.astype("category"), r"astype\(float\)"),
    "units": (lambda d: d.z.astype(str) + " kg", "without units"),
    "infinity": (lambda d: stray(d, np.inf), "'x' is infinite in 1 row"),
    "a huge code": (lambda d: stray(d, 8.9e307), "'x' are too large"),
    "dates": (lambda d: pd.to_datetime(d.cls, unit="D"), "days since"),
    "complex": (lambda d: d.x * 1j, "complex"),
    "lists": (lambda d: [[1]] * len(d), "nested values"),
    "all missing": (lambda d: None, "No rows are left.*missing 'x'"),
}


@pytest.mark.parametrize("case", COLUMNS)
def test_column(pupils, case):
    change, message = COLUMNS[case]
    with pytest.raises(InputError, match=message):
        mix(TWO, pupils.assign(x=change))


def test_frame(pupils):
    for data, message in [
        ("pupils.csv", "Read files with pandas"),
        ((pupils, None), "pass the frame"),
        (pd.concat([pupils, pupils.x], axis=1), "several columns named 'x'"),
        (pupils[:0], "No rows"),
        (pupils[pupils.cls == 1], "'cls' has a single group"),
    ]:
        with pytest.raises(InputError, match=message):
            mix(TWO, data)


def replicates(data, factor):
    signs = np.where(data.school % 2, 1, -1)
    return data.assign(r1=data.w * (1 + signs / 2) * factor, r2=data.w * (1 - signs / 2) * factor)


CALLS = [
    ({"weights": "w"}, r"weights=\['w', None, None\]"),
    ({"weights": ["w", "w2", "w3", "w3"]}, "3 levels.*has 4"),
    ({"weights": ["w3", "w2", "w"]}, r"wrong order.*weights=\['w', 'w2', 'w3'\]"),
    ({"weights": ["w", "w3", "w2"]}, r"weights=\['w', 'w2', 'w3'\]"),
    ({"weights": ["w", "w1", "w3"]}, r"'w1'.*varies within.*cls '1'.*\(1\|parent/cls\)"),
    ({"weights": ["W", None, None]}, "Did you mean 'w'"),
    ({"weights": ["f", None, None]}, "'f' should hold numbers"),
    ({"weights": [None, None, np.ones(24)]}, "each of the 528 rows"),
    ({"weights": [pd.Series(np.ones(528), range(1, 529)), None, None]}, "to_numpy"),
    ({"weights": "w", "cWeights": "w2"}, "one list"),
    ({"family": "binomal"}, "Did you mean 'binomial'"),
    ({"family": sm.families.Tweedie()}, "Tweedie is not supported"),
    ({"family": sm.families.Binomial(sm.families.links.Cauchy())}, "no link 'cauchy'"),
    ({"family": "binomial"}, "exactly two"),
    ({"family": "poisson"}, "'y' must hold counts"),
    ({"family": "negative_binomial"}, "'y' must hold counts"),
    ({"family": "ordinal"}, "2 to 50 categories"),
    ({"family": "binomial", "method": "mlwin"}, "quasi-likelihood"),
    ({"method": "mlwin", "cov_type": "jackknife"}, "zero weights"),
    ({"scaling": "gk"}, "two levels only"),
    ({"scaling": "sizes"}, "'size', 'cluster'"),
    ({"cov_type": "robust"}, "'wemix', 'stata'"),
    ({"nQuad": 0}, "nQuad=0"),
    ({"nQuad": 2.5}, "whole number"),
    ({"max_iteration": "9"}, "whole number"),
    ({"start": [1, 2]}, r"5 numbers.*'var\(Intercept\|cls\)'"),
    ({"start": [1, 2, -1, 1, 1]}, "must not be negative"),
    ({"center_grand": "~z"}, "'z', which is not a predictor"),
    ({"center_group": "~x"}, "must map a grouping"),
    ({"subset": "grad > 1"}, "grad"),
    ({"subset": "k"}, "True or False"),
    ({"plausible_values": ["y", "z"]}, "must map a name"),
    ({"plausible_values": {"math": ["y", "z"]}}, "does not use"),
    ({"plausible_values": {"y": ["y", "z"], "x": ["x"]}}, "paired by position"),
    ({"design": "stratum"}, "must be a wemixpy.StratifiedDesign"),
    ({"design": StratifiedDesign("school")}, "only one PSU.*lonely="),
    ({"design": StratifiedDesign("stratum", "cls")}, "school '1' straddles"),
    ({"design": StratifiedDesign("stratum", fpc=3)}, "below the number sampled"),
    ({"design": StratifiedDesign("stratum", fpc=1)}, "leave `fpc` out"),
    ({"design": StratifiedDesign(), "cov_type": "model"}, "exclude each other"),
    ({"design": JackknifeZones("stratum", "psu")}, "two halves"),
    ({"design": ReplicateDesign("^rep")}, "gives none"),
    ({"design": ReplicateDesign("^w"), "weights": ["w", None, None]}, "'w' itself"),
    ({"design": ReplicateDesign(["x", "z"])}, "'x' is missing, negative"),
]


@pytest.mark.parametrize(("options", "message"), CALLS)
def test_call(pupils, options, message):
    with pytest.raises(InputError, match=message):
        mix(THREE, pupils, **options)


def test_columns_that_cannot_be_replicates(pupils):
    for data in (
        replicates(pupils, 1 / pupils.w),
        replicates(pupils, 7),
        pupils.eval("r1 = w\nr2 = w"),
    ):
        with pytest.raises(InputError, match="cannot be replicates of .* 'w'"):
            mix(TWO, data, ["w", None], design=ReplicateDesign(["r1", "r2"]))


def test_ids_that_restart(pupils):
    pupils["number"] = pupils.cls - pupils.groupby("school").cls.transform("min")
    with pytest.raises(InputError, match=r"restart.*\(1\|school/number\)"):
        mix("y ~ x + (1|number) + (1|school)", pupils)
    with pytest.raises(InputError, match="restart.*'school/number'"):
        mix("y ~ x + (1|school/number)", pupils, center_group={"number": "~x"})


def test_centering_under_a_logarithm(pupils):
    with pytest.raises(InputError, match=r"'~log\(z\)'"):
        mix("y ~ log(z) + (1|cls)", pupils, center_grand="z")


def test_imputations_must_have_the_same_levels(pupils):
    with pytest.raises(InputError, match=r"Data set 2.*f\[T.c\]"):
        mix("y ~ f + (1|cls)", [pupils, pupils.replace({"f": {"c": "b"}})])
    flipped = pupils.assign(passed=pd.Categorical(pupils.passed, [1, 0]))
    with pytest.raises(InputError, match="order of their levels"):
        mix("passed ~ x + (1|cls)", [pupils, flipped], family="binomial")


def test_using_a_fit(pupils):
    fit, small = mix("y ~ x + f + factor(k) + (1|cls)", pupils), mix(TWO, pupils)
    for use, message in [
        (lambda: fit.predict(pupils.assign(f="d")), "'f' has the level 'd'"),
        (lambda: fit.predict(pupils.assign(k=7)), r"'factor\(k\)' has the level '7'"),
        (lambda: fit.predict(pupils.assign(cls=999)), "'999' of 'cls'.*allow_new_levels"),
        (lambda: fit.predict(pupils.drop(columns="cls")), "effects='zero'"),
        (lambda: fit.predict(pupils.assign(x="a")), "'x' should hold numbers"),
        (lambda: fit.predict(type="probability"), "'response', 'link'"),
        (
            lambda: mix("y ~ x.rank() + (1|cls)", pupils).predict(pupils),
            "depends on the other rows",
        ),
        (lambda: fit.odds_ratios(), "needs the logit link"),
        (lambda: fit.conf_int(95), "between 0 and 1"),
        (lambda: fit.t_test("z = 0"), "Cannot read the restriction"),
        (lambda: fit.wald_test("x = 0, 2 * x = 0"), "repeat others"),
        (lambda: waldTest(fit, coefs="fB"), "Did you mean 'fb'"),
        (lambda: waldTest(fit, hypothesis=[1, 2]), "each of the 6"),
        (lambda: fit.marginal_effects("z"), "not a predictor"),
        (lambda: lr_test(fit, small), r"lr_test\(smaller, larger\)"),
        (lambda: lr_test(small, small), "same model"),
        (lambda: lr_test(mix(TWO, pupils[1:]), fit), "different rows"),
        (lambda: lr_test(mix(TWO, pupils, ["w", None]), fit), "different weights"),
        (lambda: lr_test(mix("z ~ x + (1|cls)", pupils), fit), "different outcomes"),
        (lambda: compare_weightings(TWO, pupils, ["w", None], scaling="size"), "Leave out"),
        (lambda: rescale_weights(pupils, "cls", "x"), "negative"),
    ]:
        with pytest.raises(InputError, match=message):
            use()
