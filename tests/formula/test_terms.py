"""What terms learn, what they need, and what they say, beyond the comparison with lme4."""

import itertools

import numpy as np
import pandas as pd
import patsy
import pytest
from formulaic import model_matrix
from helpers import assert_same_fit

from wemixpy import DataWarning, InputError, mix
from wemixpy.data._new_rows import new_source, read_new_rows


def fit(terms, data, **options):
    return mix(f"y ~ {terms} + (1|cls)", data, **options)


def columns(model, rows):
    """The fixed part's columns for these rows."""
    design = model.__wemixpy_fitted__().model
    return design.predictors.matrices(read_new_rows(design, new_source(rows), False)[0]).x.T


@pytest.mark.slow
def test_interactions_are_coded_as_in_formulaic(pupils):
    data = pupils.assign(h=pupils.k.astype(str) + "h", g=np.where(pupils.flag, "u", "v"))
    data = data.astype(dict.fromkeys("fgh", object))
    pool = [":".join(t) for n in (1, 2, 3) for t in itertools.permutations("fghx", n)]
    rng = np.random.default_rng(1)
    for _ in range(40):
        terms = " + ".join([rng.choice(["0", "1"]), *rng.choice(pool, rng.integers(1, 5))])
        model, expected = fit(terms, data), model_matrix(terms, data)
        assert list(model.params.index) == list(expected.columns), terms
        np.testing.assert_allclose(columns(model, data), expected)


@pytest.mark.parametrize(
    "term",
    [
        "standardize(z)",
        "standardize(z, ddof=1)",
        "center(z)",
        "cr(z, df=4)",
        "cr(z, knots=[2, 1.5])",
        "cr(z, df=3, constraints='center')",
        "cc(z, df=4)",
        "C(f, Sum)",
        "C(f, Helmert)",
        "C(f, Poly)",
        "C(k, Poly(scores=[1, 2, 5]))",
    ],
)
def test_columns_as_in_patsy_within_the_range_and_beyond(pupils, term):
    pupils = pupils.astype({"f": object})
    start = "1" if term.startswith("C(") else "0"
    new = pupils.head(8).assign(z=np.linspace(-3, pupils.z.max() + 3, 8))
    expected = patsy.dmatrix(f"{start} + {term}", pupils).design_info
    found = columns(fit(f"{start} + {term}", pupils), new)
    np.testing.assert_allclose(found, patsy.dmatrix(expected, new), atol=1e-10)


@pytest.mark.parametrize("extrapolation", ["extend", "clip", "zero"])
def test_bs_takes_the_arguments_of_formulaic(pupils, extrapolation):
    term = f"0 + bs(x, df=5, lower_bound=-1, upper_bound=1, extrapolation='{extrapolation}')"
    np.testing.assert_allclose(
        columns(fit(term, pupils), pupils), model_matrix(term, pupils), atol=1e-10
    )


def test_difference_contrasts_compare_neighbours(pupils):
    plain = fit("f", pupils).params.to_numpy()
    steps = fit("C(f, contr.diff)", pupils).params.to_numpy()
    np.testing.assert_allclose(steps[1:], [plain[1], plain[2] - plain[1]], rtol=1e-6)


def test_a_spline_is_smooth_across_a_boundary_that_holds_a_knot(pupils):
    with pytest.warns(DataWarning, match="Dropped"):
        model = fit("bs(x, df=6)", pupils.assign(x=pupils.x.clip(lower=0)))
    around = model.predict(pd.DataFrame({"x": [-1e-7, 0, 1e-7]}), effects="zero")
    assert np.ptp(around) < 1e-4


@pytest.mark.parametrize(
    "term, column",
    [
        ("exp10(x)", lambda d: 10**d.x),
        ("exp2(x)", lambda d: 2**d.x),
        ("np.where(flag, gappy, 0)", lambda d: d.x.where(d.flag, 0)),
        ("gappy.fillna(0)", lambda d: d.gappy.fillna(0)),
        ("np.nan_to_num(gappy)", lambda d: d.gappy.fillna(0)),
        ("gappy.isna()", lambda d: ~d.flag),
        ("(gappy > 0).fillna(True).astype(int)", lambda d: 1 * ((d.x > 0) | ~d.flag)),
        ("I(gappy > 0 | !flag)", lambda d: (d.x > 0) | ~d.flag),
        ("as.numeric(k.astype(str).str.slice(0, 1))", lambda d: d.k),
        ("cut(x, np.quantile(x, [0, 0.5, 1]), include_lowest=True)", lambda d: d.x > d.x.median()),
        ("ave(x, cls, FUN=\\(v) v - min(v))", lambda d: d.x - d.groupby("cls").x.transform("min")),
    ],
)
def test_a_term_equals_its_column(pupils, term, column):
    pupils["gappy"] = pupils.x.where(pupils.flag)
    model = fit(f"I({term})", pupils)
    assert_same_fit(model, fit("made", pupils.assign(made=column)))
    np.testing.assert_allclose(model.predict(pupils.tail(3)), model.predict().tail(3))


@pytest.mark.parametrize(
    "method, levels",
    [
        ("replace('b', 'a')", ["a"]),
        ("replace('c', 'z')", ["a", "b"]),
        ("where(x > -1, 'a')", ["a", "b"]),
        ("mask(x > 1, 'zz')", ["zz", "a", "b"]),
        ("fillna('none')", ["a", "b"]),
        ("map({'c': 'z', 'a': 'y', 'b': 'x'})", ["y", "x"]),
        ("cat.reorder_categories(['b', 'c', 'a'])", ["c", "a"]),
        ("str.upper()", ["B", "C"]),
        ("ge('a')", ["True"]),
    ],
)
def test_a_method_keeps_the_order_of_categories(pupils, method, levels):
    pupils["f"] = pd.Categorical(pupils.f, ["c", "a", "b"], ordered=True)
    model = fit(f"f.{method}", pupils)
    assert [name.split("[T.")[1][:-1] for name in model.params.index[1:]] == levels
    np.testing.assert_allclose(model.predict(pupils.tail(2)), model.predict().tail(2))


@pytest.mark.parametrize("method", ["map", "replace"])
def test_categories_that_are_mapped_to_numbers_are_numbers(pupils, method):
    scores = {"c": 1, "a": 2, "b": 4}
    expected = fit("f", pupils.assign(f=pupils.f.map(scores)))
    pupils["f"] = pd.Categorical(pupils.f, list(scores))
    assert_same_fit(fit(f"f.{method}({scores})", pupils), expected)


def test_ave_keeps_the_means_of_the_fit(pupils):
    model = fit("ave(x, cls)", pupils)
    new = pupils.head(2).assign(x=100.0, cls=[pupils.cls[0], -5])
    with pytest.warns(DataWarning, match="no value for 1 row in groups of 'cls'"):
        found = columns(model, new)[:, 1]
    np.testing.assert_allclose(found, [pupils.x[pupils.cls == pupils.cls[0]].mean(), np.nan])


@pytest.mark.parametrize(
    "terms, options, words",
    [
        ("ave(x, cls)", {"subset": "k > 1"}, "computed from the rows in the fit"),
        ("f + (0 + flag||school)", {}, "every column of 'flag'"),
        ("C(k, contr.treatment(3))", {}, "level 3 is the reference"),
        ("as.numeric(ifelse(flag, 'yes', 'no'))", {}, "alphabetical order"),
        ("I(x * 1e-14)", {}, "nowhere above 1e-12"),
        ("I((school + 0.1) * 3 - school * 3 - 0.3)", {}, "rounding noise"),
    ],
)
def test_a_doubtful_term_is_named(pupils, terms, options, words):
    with pytest.warns(DataWarning, match=words):
        fit(terms, pupils, **options)


@pytest.mark.parametrize(("raw", "learns"), [("FALSE", True), ("TRUE", False)])
def test_only_an_orthogonal_polynomial_learns_from_the_rows(pupils, raw, learns):
    summary = fit(f"poly(x, 2, raw={raw})", pupils, subset="k > 1").summary()
    assert ("computed from the rows in the fit" in " ".join(str(summary).split())) == learns


@pytest.mark.parametrize(
    "term, right",
    [
        ("I(f = 'a')", 'I(f == "a")'),
        ("I(x = 1)", "I(x == 1)"),
        ("ifelse(k = 1, x, 0)", "ifelse(k == 1, x, 0)"),
        ("as.numeric(f = 'a')", 'as.numeric(f == "a")'),
        ("ifelse(x = 1, z, 0)", "ifelse(x == 1, z, 0)"),
        ("I(x * (k = 1))", "Compare with =="),
        ("I(x => 0)", "Compare with =="),
        ("z + x > 0", "comparisons inside I(...)"),
        ("I(f == c('a', 'b'))", "%in%"),
        ("I(f == a)", "no column 'a'"),
        ("I(x != NA)", "!is.na(x)"),
        ("I(max(x, 0))", "pmax(x, 0)"),
        ("log(d$z)", "not data$x"),
        ("x (1|school)", "calls x()"),
        ("np.maximum(x, z, k)", "too many arguments"),
        ("ns(pmax(x, 0.5), df=4)", "lower df"),
    ],
)
def test_a_slip_shows_the_right_call(pupils, term, right):
    with pytest.raises(InputError) as caught:
        fit(term, pupils)
    assert right in str(caught.value)


SHIFT_FREE = ["t * f", "t * z", "poly(t, 4)", "scale(t)", "bs(t, df=5)", "ns(t, df=4)"]
SHIFT_FREE += ["0 + cr(t, df=4)", "0 + cc(t, df=4)", "I(t - ave(t, cls))", "cut(t, 4)"]
POWERS = ["t + I(t^2) + I(t^3)", "poly(t, 3, raw=TRUE)", "(t + I(t^2)) * f"]


@pytest.mark.parametrize(
    "terms, origin, unit",
    [(terms, *change) for terms in SHIFT_FREE for change in [(1e9, 1), (0, 1e-9), (0, 1e9)]]
    + [(terms, *change) for terms in POWERS for change in [(2000, 1), (2000, 0.5), (0, 1e9)]],
)
def test_origin_and_unit_change_nothing(pupils, terms, origin, unit):
    moved = fit(terms, pupils.assign(t=origin + unit * pupils.x))
    expected = fit(terms, pupils.assign(t=pupils.x))
    assert len(moved.params) == len(expected.params)
    np.testing.assert_allclose(moved.predict(), expected.predict(), atol=1e-3)


@pytest.mark.parametrize("origin", [0, 2000, 1e9])
def test_a_shifted_or_rounded_copy_is_collinear(pupils, origin):
    third = pupils.x / 3
    data = pupils.assign(t=origin + third, copy=third.round(9))
    with pytest.warns(DataWarning, match="Dropped 'copy"):
        assert len(fit("(t + copy) * flag", data).params) == 4


def test_a_power_that_rounding_wipes_out_is_named(pupils):
    with pytest.warns(DataWarning, match=r"'I\(t\^2\)'.*Centre the variables"):
        fit("t + I(t^2)", pupils.assign(t=1e9 + pupils.x))


def test_centering_far_from_zero_keeps_small_differences(pupils):
    data = pupils.assign(t=1e9 + pupils.x * 2.0**-10)
    found, expected = (
        fit("t", frame, center_group={"cls": "~t"}) for frame in (data, data.assign(t=data.t - 1e9))
    )
    np.testing.assert_allclose(
        columns(found, data), columns(expected, data.assign(t=data.t - 1e9)), atol=2e-6
    )
