"""Properties that hold for any data; the examples are seeded."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import repeat_units
from hypothesis import given, settings
from hypothesis import strategies as st

from wemixpy import DataWarning, InputError, mix
from wemixpy.formula._split import ParsedFormula, parse_formula

pytestmark = pytest.mark.slow
few = settings(max_examples=12, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 10**6)
models = st.sampled_from(
    [
        ("y ~ x + (x|g)", None),
        ("y ~ x + (x||g)", None),
        ("I(y > 0) ~ x + (1|g)", "binomial"),
        ("floor(exp(y / 3)) ~ x + (1|g)", "poisson"),
    ]
)


def random_data(seed):
    rng = np.random.default_rng(seed)
    g = np.arange(35).repeat(rng.integers(1, 12, 35))
    x, (u, v) = rng.normal(size=len(g)), rng.normal(size=(2, 35))
    y = x + u[g] + v[g] * x / 2 + rng.normal(size=len(g))
    return pd.DataFrame(
        {"y": y, "x": x, "g": g, "w1": rng.integers(1, 4, len(g)), "w2": rng.integers(1, 4, 35)[g]}
    )


def table(model, data, weights=("w1", "w2")):
    return mix(model[0], data, weights, True, family=model[1]).tidy()[["estimate", "std_error"]]


@few
@given(seeds, models, st.floats(-6, 9))
def test_order_labels_and_the_size_of_top_weights_do_not_matter(seed, model, power):
    data = random_data(seed)
    labels = np.random.default_rng(seed).permutation(35).astype(str)
    changed = data.assign(g=labels[data.g], w2=data.w2 * 10**power).sample(
        frac=1, random_state=seed
    )
    np.testing.assert_allclose(table(model, changed), table(model, data), rtol=1e-4, atol=1e-6)


@few
@given(seeds, st.floats(-8, 8), st.floats(-8, 8), st.floats(-1e4, 1e4))
def test_rescaled_columns_rescale_the_estimates(seed, x_power, y_power, shift):
    data, model = random_data(seed), ("y ~ x + (x|g)", None)
    a, b = 10**x_power, 10**y_power
    changed = table(model, data.assign(x=data.x * a, y=(data.y + shift) * b))
    changed = changed.div([b, b / a, b * b, (b / a) ** 2, b * b / a, b * b], axis=0)
    changed.iloc[0, 0] -= shift
    np.testing.assert_allclose(changed, table(model, data), rtol=1e-4, atol=1e-6)


@few
@given(seeds, models)
def test_weights_equal_repetition(seed, model):
    data = random_data(seed)
    long = repeat_units(data, ["g"], ["w1", "w2"])
    np.testing.assert_allclose(
        table(model, data).estimate, table(model, long, None).estimate, rtol=1e-4, atol=1e-6
    )


PIECES = [
    *"~+-*/:^|()[]{}`'\"%,.=<>!& 012\\\n",
    "||",
    "%in%",
    "x",
    "f",
    "y",
    "cls",
    "I(",
    "log(",
    "C(",
    "poly(",
]
PIECES += ["offset(", "(1|cls)", "(x|cls)", "TRUE", "np.", "1e400", "factor(", "x + ", "²"]
fragments = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)
# Random pieces seldom make a formula, so these are sound terms with at most one piece beside them.
SOUND = ["x", "z", "k", "cls", "x + z", "x * z", "log(w)", "I(x^2)"]
near_misses = st.tuples(st.sampled_from(SOUND), st.just("") | st.sampled_from(PIECES)).map("".join)
shapes = st.sampled_from(
    [
        "{}",
        "y ~ {}",
        "y ~ {} + (1|cls)",
        "y ~ I({}) + (1|cls)",
        "{} ~ (1|cls)",
        "y ~ ({}|cls)",
        "y ~ (1|{})",
    ]
)


def verdicts(read, texts, examples):
    """How many formulas were read, and how many refused. Any other error fails the test."""
    counts = Counter()

    @settings(few, max_examples=examples)
    @given(shapes, texts)
    def attempt(shape, text):
        try:
            read(shape.format(text))
        except InputError:
            counts["refused"] += 1
        else:
            counts["read"] += 1

    attempt()
    return counts


def test_any_text_gives_a_parse_or_an_input_error():
    def parse(formula):
        assert isinstance(parse_formula(formula), ParsedFormula)

    counts = verdicts(parse, st.one_of(fragments, st.text(), near_misses), 2000)
    assert counts["read"] > 100 and counts["refused"] > 100


def test_any_formula_gives_a_fit_or_an_input_error(pupils):
    def fit(formula):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            found = mix(formula, pupils)
        assert np.isfinite([found.llf, *found.params]).all()

    counts = verdicts(fit, st.one_of(fragments, near_misses), 500)
    assert counts["read"] > 20 and counts["refused"] > 20
