"""Whatever spelling a formula takes also names a parameter, a centred term or a removed one."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, load_pupils

from wemixpy import DataWarning, InputError, mix, waldTest


def with_awkward_names():
    pupils = load_pupils()
    bands = pd.Categorical.from_codes(pupils.grade - 1, ["No", "Yes, a", "Yes, b", "Yes (c"], True)
    return pupils.assign(**{"my x": pupils.w, "band": bands, "room": pupils.cls % 3})


@pytest.fixture(scope="module")
def fit():
    formula = "y ~ x + I(x**2) + np.log(`my x`) + C(f):z + I(k > 1) + (x|school) + (1|school:cls)"
    return mix(formula, with_awkward_names())


@pytest.mark.parametrize(
    ("written", "place"),
    [
        ("I(x**2)", "I(x ** 2)"),
        ("I( x ^ 2.0 )", "I(x ** 2)"),
        ("{x**2}", "I(x ** 2)"),
        ("`I(x^2)`", "I(x ** 2)"),
        ("log(`my x`)", "np.log(`my x`)"),
        ("numpy.log(Q('my x'))", "np.log(`my x`)"),
        ("z:C(f)[b]", "C(f)[b]:z"),
        ("z : factor(f)b", "C(f)[b]:z"),
        ("f[c]:z", "C(f)[c]:z"),
        ("(k>1)[T.True]", "I(k > 1)[T.True]"),
        ("I(k>1)TRUE", "I(k > 1)[T.True]"),
        ("(Intercept)", "Intercept"),
    ],
)
def test_a_coefficient_in_any_spelling(fit, written, place):
    wanted = fit.params[place]
    assert fit.hypotheses(f"2 * {written} - x").estimate.item() == pytest.approx(
        2 * wanted - fit.params["x"]
    )
    assert fit.t_test(f"{written} = 0").effect.item() == pytest.approx(wanted)
    assert waldTest(fit, coefs=written).HA.item() == pytest.approx(wanted)
    assert fit.plot.coefficients(written).containers[0][0].get_xdata() == pytest.approx([wanted])


@pytest.mark.parametrize(
    ("written", "place"),
    [
        ("var( x | school )", "var(x|school)"),
        ("cov(x, (Intercept)|school)", "cov(Intercept, x|school)"),
        ("var(Intercept|cls:school)", "var(Intercept|school:cls)"),
        ("var(Intercept|school/cls)", "var(Intercept|school:cls)"),
    ],
)
def test_a_variance_in_any_spelling(fit, written, place):
    wanted = fit.tidy().set_index("term").estimate[place]
    assert fit.hypotheses(f"{written}, x").estimate.tolist() == pytest.approx(
        [wanted, fit.params.x]
    )


def test_a_term_in_any_spelling_and_order(fit):
    wanted = fit.wald_test_terms().table.statistic["C(f):z"]
    assert fit.wald_test("z : factor( f )").statistic == pytest.approx(wanted)


def test_arithmetic_on_a_coefficient_is_not_taken_for_a_term(fit):
    assert fit.hypotheses("x**2, (x^2)").estimate.tolist() == pytest.approx([fit.params.x**2] * 2)
    with pytest.warns(DataWarning, match=r"I\(...\) is no term"):
        fit.hypotheses("I(x**3)")
    with pytest.raises(InputError, match="no parameter 'x:Intercept'"):
        fit.hypotheses("x:Intercept")


def test_names_with_commas_and_open_brackets():
    data = with_awkward_names()
    ordinal = mix("band ~ x + (1|cls)", data, family="ordinal")
    table = ordinal.hypotheses("Yes, b|Yes (c - `Yes, a|Yes, b`, Yes, a | Yes, b - No|Yes, a")
    assert table.estimate.tolist() == pytest.approx(np.diff(ordinal.ancillary.estimate)[::-1])
    linear = mix("y ~ band + (1|cls)", data)
    test = linear.t_test("band[T.Yes (c] = band[T.Yes, a], bandYes, b")
    assert test.effect == pytest.approx(
        linear.params.to_numpy() @ [[0, 0], [-1, 0], [0, 1], [1, 0]]
    )


def test_a_category_is_not_taken_for_a_part_of_an_interaction(pupils):
    pupils = pupils.assign(b=pupils.x, c=pupils.z)
    fit = mix("f ~ b + c + (1|school)", pupils, family="multinomial", nQuad=3)
    found = fit.hypotheses("b : c, c : b").estimate.tolist()
    assert found == pytest.approx(fit.params[["b:c", "c:b"]].tolist())


def test_a_term_of_dispformula_in_any_spelling(pupils):
    fit = mix("y ~ x + (1|cls)", pupils, dispformula="~ I(x**2)")
    assert fit.hypotheses("log_sd:I(x^2)").estimate.item() == pytest.approx(
        fit.ancillary.estimate.iloc[1]
    )
    with pytest.raises(InputError, match="`dispformula` each row has its own"):
        waldTest(fit, "Lambda")


@pytest.mark.parametrize(
    ("term", "named"),
    [
        ("`my x`", "~`my x`"),
        ("`my x`", "my x"),
        ("Q('my x')", ["`my x`"]),
        ("`my x`", ["Q('my x')"]),
        ("I(`my x` * 1)", "~ {`my x`*1.0}"),
    ],
)
def test_centering_in_any_spelling(term, named):
    data = with_awkward_names()
    by_hand = data.assign(v=data.w - data.w.mean())
    found = mix(f"y ~ {term} + (1|cls)", data, center_grand=named)
    assert_same_fit(found, mix("y ~ v + (1|cls)", by_hand))


@pytest.mark.parametrize("named", [["my x", "w3"], "~ `my x` + w3"])
def test_update_keeps_the_centering_of_what_stays(named):
    data = with_awkward_names()
    fit = mix("y ~ `my x` + w3 + (1|cls)", data, center_grand=named)
    for gone, left in (("`my x`", "w3"), ("w3", "`my x`")):
        wanted = mix(f"y ~ {left} + (1|cls)", data, center_grand=f"~{left}")
        assert_same_fit(fit.update(f". ~ . - {gone}"), wanted)


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("y ~ x + np.log(w) + (1|cls)", "- log(w)", "y ~ x + (1|cls)"),
        ("y ~ x + C(k) + (1|cls)", "+ x:factor(k)", "y ~ x + C(k) + x:C(k) + (1|cls)"),
        ("y ~ z + poly(x, 2) + (1|cls)", "- poly(x, degree=2)", "y ~ z + (1|cls)"),
        ("y ~ x + (1|cls)", "+ x:I(x)", "y ~ x + x:I(x) + (1|cls)"),
        ("y ~ Q('my x') + x + (1|cls)", "- `my x`", "y ~ x + (1|cls)"),
        ("y - z ~ x + (1|cls)", "I(. / 2) ~ .", "I((y - z) / 2) ~ x + (1|cls)"),
        ("{y + 50} ~ x + (1|cls)", "log(.) ~ .", "log(y + 50) ~ x + (1|cls)"),
        ("y ~ x + (1|school/cls)", "+ (x|school)", "y ~ x + (1|cls:school) + (x|school)"),
        ("y ~ x + (1|school/cls)", "- (1|school:cls)", "y ~ x + (1|school)"),
        ("y ~ x + (1|school/cls)", "+ z", "y ~ x + z + (1|school/cls)"),
    ],
)
def test_update_in_any_spelling(old, change, new):
    assert mix(old, with_awkward_names()).update(change).model.formula == new


@pytest.mark.parametrize("weights", [["w", "w2", "w3"], [None, "w2", "w3"]])
def test_a_group_s_mean_is_by_the_total_weights(pupils, weights):
    total = pupils[[name for name in weights if name]].prod(axis=1)
    sums = pd.DataFrame({"top": pupils.x * total, "total": total}).groupby(pupils.school)
    pupils["m"] = sums.top.transform("sum") / sums.total.transform("sum")
    found, wanted = (
        mix(f"y ~ x + {mean} + (1|cls) + (1|school)", pupils, weights, cWeights=True)
        for mean in ("group_mean(x, school)", "m")
    )
    assert_same_fit(found, wanted)
