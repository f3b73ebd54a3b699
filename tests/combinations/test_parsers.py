"""Random text for the parsers of formulas, updates, hypotheses and subsets.

Each text is drawn together with its meaning, which numpy or pandas computes. No text may be read as
something else, and nearly all must be read.
"""

import itertools
import random
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from wemixpy import InputError, describe, mix

ROWS, GROUPS = 96, 12
LEAST_READ = 0.9  # the share of texts that must get through


def make_data():
    rng = np.random.default_rng(0)
    g = np.arange(ROWS) % GROUPS
    data = pd.DataFrame(rng.uniform(1, 2, (ROWS, 4)), columns=["x", "z", "a.b", "my v"])
    data["k"], data["g"], data["w"] = rng.integers(1, 6, ROWS), g, rng.uniform(1, 3, ROWS)
    data["f"] = rng.choice(["low", "a & b", "it's", "x > 1, or not"], ROWS)
    data["y"] = data.x + 2 * rng.normal(size=GROUPS)[g] + rng.normal(size=ROWS)
    return data


DATA = make_data()
COLUMNS = {"x": ["x", "`x`"], "z": ["z"], "a.b": ["a.b", "`a.b`"], "my v": ["`my v`"]}


def fuzz(count, case, least=LEAST_READ):
    """`case` draws a text, and returns it with a function that gives the found and the expected."""
    wrong, refused = [], []
    for seed in range(count):
        text, answers = case(random.Random(seed))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found, expected = answers()
        except InputError as error:
            refused.append(f"{text}: {error}")
            continue
        if np.shape(found) != np.shape(expected) or not np.allclose(found, expected, 1e-5, 1e-7):
            wrong.append(f"{text}: {np.ravel(found)} for {np.ravel(expected)}")
    if wrong or len(refused) > (1 - least) * count:
        head = f"Of {count}, {len(wrong)} were misread and {len(refused)} refused:"
        pytest.fail("\n".join([head, *wrong[:5], *refused[:5]]), pytrace=False)


def spaced(rng, *pieces):
    return "".join(piece + rng.choice(["", " "]) for piece in pieces[:-1]) + pieces[-1]


# Arithmetic

SUM, PRODUCT, SIGN, POWER, ATOM = range(5)  # how tightly each binds
OPERATORS = {
    "+": (SUM, np.add),
    "-": (SUM, np.subtract),
    "*": (PRODUCT, np.multiply),
    "/": (PRODUCT, np.divide),
}
FUNCTIONS = {"abs": np.abs, "sin": np.sin, "np.cos": np.cos, "tanh": np.tanh, "atan": np.arctan}
NUMBERS = {"2": 2, "0.5": 0.5, ".25": 0.25, "3.": 3, "1e-1": 0.1, "1.5E+0": 1.5}


class Expression(NamedTuple):
    text: str
    binding: int
    value: Callable  # of the names' values

    def bound(self, least):
        """With parentheses only where they are needed, so that precedence decides."""
        return self.text if self.binding >= least else f"({self.text})"


def expression(rng, spellings, depth):
    """It holds at least one of the names."""
    if depth == 0:
        name = rng.choice(list(spellings))
        return Expression(rng.choice(spellings[name]), ATOM, lambda values: values[name])
    left = expression(rng, spellings, depth - 1)
    kind = rng.choice([*OPERATORS, *OPERATORS, "sign", "power", "function"])
    if kind == "sign":
        return Expression(f"-{left.bound(POWER)}", SIGN, lambda values: -left.value(values))
    if kind == "power":
        text = spaced(rng, left.bound(ATOM), rng.choice(["^", "**"]), "2")
        return Expression(text, POWER, lambda values: left.value(values) ** 2)
    if kind == "function":
        name, function = rng.choice(list(FUNCTIONS.items()))
        return Expression(f"{name}({left.text})", ATOM, lambda values: function(left.value(values)))
    if kind != "/" and rng.random() < 0.6:
        right = expression(rng, spellings, rng.randrange(depth))
    elif rng.random() < 0.5:
        right = expression(rng, spellings, 0)
    else:
        text, number = rng.choice(list(NUMBERS.items()))
        right = Expression(text, ATOM, lambda values: number)
    binding, operate = OPERATORS[kind]
    text = spaced(rng, left.bound(binding), kind, right.bound(binding + 1))
    return Expression(
        text, binding, lambda values: operate(left.value(values), right.value(values))
    )


@pytest.mark.slow
def test_arithmetic_in_a_formula_is_numpy_s():
    def case(rng):
        term = expression(rng, COLUMNS, 3)
        formula = f"y ~ k + offset({term.text}) + (1|g)"
        by_hand = DATA.assign(y=DATA.y - term.value(DATA))
        return formula, lambda: (mix(formula, DATA).params, mix("y ~ k + (1|g)", by_hand).params)

    fuzz(20, case)


# Terms

# A term's spellings, which must all be taken for one another, and its values.
TERMS = [
    (["x", "`x`"], DATA.x),
    (["a.b", "`a.b`"], DATA["a.b"]),
    (["`my v`"], DATA["my v"]),
    (["I(z^2)", "I(z**2)", "I(z ^ 2)", "I( z ** 2 )", "I(`z`^2)"], DATA.z**2),
    (["log(k)", "log( k )", "log(`k`)"], np.log(DATA.k)),
    (["I(w / k)", "I(w/k)", "I(w /k)"], DATA.w / DATA.k),
    (["pmin(w, 2)", "pmin(w,2)"], np.minimum(DATA.w, 2)),
    (["ifelse(f == 'low', w, 0)", 'ifelse(f=="low",w,0)'], DATA.w.where(DATA.f == "low", 0)),
]


class Terms(NamedTuple):
    text: str
    products: frozenset  # each a set of places in TERMS


def terms(rng, depth):
    """Wilkinson and Rogers' operators, worked out on sets."""
    if depth == 0:
        place = rng.randrange(len(TERMS))
        return Terms(rng.choice(TERMS[place][0]), frozenset([frozenset([place])]))
    (a, left), (b, right) = terms(rng, depth - 1), terms(rng, rng.randrange(depth))
    crossed = {one | other for one in left for other in right}
    within = {frozenset().union(*left) | other for other in right}
    meanings = {"+": left | right, ":": crossed, "*": left | right | crossed, "/": left | within}
    if left - right:
        meanings["-"] = left - right
    operator = rng.choice(["+", *meanings])
    return Terms(f"({spaced(rng, a, operator, b)})", frozenset(meanings[operator]))


def by_hand(products, outcome=DATA.y):
    """The fit to columns that were multiplied beforehand."""
    columns = {
        f"c{k}": np.prod([TERMS[place][1] for place in product], axis=0)
        for k, product in enumerate(sorted(products, key=sorted))
    }
    return mix(f"y ~ {' + '.join(['1', *columns])} + (1|g)", DATA.assign(y=outcome, **columns))


def in_any_order(fit):
    return [fit.llf, *np.sort(fit.params)]


@pytest.mark.slow
def test_terms_expand_as_sets_do():
    def case(rng):
        text, products = terms(rng, 2)
        formula = "y ~ " + " + ".join(rng.sample([text, rng.choice(["(1|g)", "( 1 | `g` )"])], 2))
        return formula, lambda: (in_any_order(mix(formula, DATA)), in_any_order(by_hand(products)))

    fuzz(20, case)


@pytest.mark.slow
def test_update_adds_and_removes_terms():
    def case(rng):
        start = terms(rng, 2)
        change, products = rng.choice([". ~ .", ".~.", "~ .", "y ~ ."]), set(start.products)
        for _ in range(rng.randint(1, 3)):
            if products and rng.random() < 0.5:
                product = rng.choice(sorted(products, key=sorted))
                factors = [
                    rng.choice(TERMS[k][0]) for k in rng.sample(sorted(product), len(product))
                ]
                change = spaced(rng, change, "-", ":".join(factors))
                products.remove(product)
            else:
                added = terms(rng, rng.randrange(2))
                change = spaced(rng, change, "+", added.text)
                products |= added.products

        def answers():
            found = mix(f"y ~ {start.text} + (1|g)", DATA).update(change)
            return in_any_order(found), in_any_order(by_hand(products))

        return f"{start.text} updated by {change}", answers

    fuzz(20, case)


@pytest.mark.slow
def test_update_takes_the_dot_for_the_whole_outcome():
    def case(rng):
        old = spaced(rng, "y", rng.choice("+-*/"), "z")
        outer = expression(rng, {".": ["."]}, 1)
        change = f"I({outer.text} + w) ~ ."

        def answers():
            found = mix(f"{old} ~ x + (1|g)", DATA).update(change)
            outcome = outer.value({".": DATA.eval(old)}) + DATA.w
            return found.params, by_hand([[0]], outcome).params

        return f"{old} updated by {change}", answers

    fuzz(12, case)


# One term, spelt one way in the formula and another way later


def respelt(rng, first):
    """A formula of three terms; for each its place in TERMS, and a second spelling."""
    places = [place % len(TERMS) for place in (first, first + 3, first + 5)]
    one, other = zip(*(rng.sample(TERMS[place][0] * 2, 2) for place in places), strict=True)
    return f"y ~ {' + '.join(one)} + (1|g)", places, list(other)


def through_hypotheses(formula, places, names):
    fit = mix(formula, DATA)
    return fit.hypotheses(names).estimate, fit.params.iloc[1:]


def through_t_test(formula, places, names):
    fit = mix(formula, DATA)
    return fit.t_test(f"{names[0]} = 2 * {names[1]}").effect.item(), fit.params @ [0, 1, -2, 0]


def through_wald_test(formula, places, names):
    fit = mix(formula, DATA)
    return fit.wald_test(names[0]).statistic, fit.tvalues.iloc[1] ** 2


def through_centering(formula, places, names):
    """Centering a term moves the intercept by its coefficient times its mean."""
    plain, centred = mix(formula, DATA), mix(formula, DATA, center_grand=f"~ {names[0]}")
    moved = plain.params.iloc[1] * TERMS[places[0]][1].mean()
    return centred.params, plain.params + [moved, 0, 0, 0]


def through_update(formula, places, names):
    found = mix(formula, DATA).update(f". ~ . - {names[0]} + {names[1]}")
    return in_any_order(found), in_any_order(by_hand([[place] for place in places[1:]]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "through",
    [through_hypotheses, through_t_test, through_wald_test, through_centering, through_update],
    ids=lambda function: function.__name__,
)
def test_any_spelling_of_the_formula_will_do(through):
    turns = itertools.count()  # so that every term comes first

    def case(rng):
        formula, places, names = respelt(rng, next(turns))
        return f"{names} in {formula}", lambda: through(formula, places, names)

    fuzz(len(TERMS), case, least=1)


@pytest.mark.slow
def test_arithmetic_in_a_hypothesis_is_numpy_s():
    fit = mix("y ~ x + a.b + `my v` + f + x:k + (1|g)", DATA)
    table = fit.tidy().set_index("term")
    spellings = {name: [name] for name in table.index}
    for name, in_r in zip(fit.params.index, fit.coef.index, strict=True):
        spellings[name] += [in_r] * in_r.isidentifier()
    spellings["x"] += ["`x`"]

    def case(rng):
        left, right = expression(rng, spellings, 3), expression(rng, spellings, 1)
        text = spaced(rng, left.text, rng.choice(["=", "=="]), right.text)
        expected = left.value(table.estimate) - right.value(table.estimate)
        return text, lambda: (fit.hypotheses(text).estimate.item(), expected)

    fuzz(80, case)


# Subsets

COMPARISONS = {
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal},
}
EITHER, BOTH, NOT, COMPARISON = range(4)


def comparison(rng):
    kind = rng.choice(["number", "whole", "range", "label", "among"])
    if kind == "number":
        name, operator = rng.choice(["x", "`a.b`", "`my v`"]), rng.choice(["<", ">="])
        limit = round(rng.uniform(1.2, 1.8), 2)
        chosen = COMPARISONS[operator](DATA[name.strip("`")] + DATA.z / 10, limit)
        return spaced(rng, name, "+", "z/10", operator, str(limit)), chosen
    if kind == "whole":
        operator, limit = rng.choice(list(COMPARISONS)), rng.randint(2, 4)
        return spaced(rng, "k", operator, str(limit)), COMPARISONS[operator](DATA.k, limit)
    if kind == "range":
        return spaced(rng, "1", "<", "k", "<=", "4"), DATA.k.between(2, 4)
    labels = rng.sample(sorted(set(DATA.f)), 2)
    if kind == "label":
        operator = rng.choice(["==", "!="])
        return spaced(rng, "f", operator, repr(labels[0])), COMPARISONS[operator](DATA.f, labels[0])
    operator, written = rng.choice(["in", "not in"]), rng.choice([list, tuple])(labels)
    return f"f {operator} {written}", DATA.f.isin(labels) == (operator == "in")


def condition(rng, depth):
    if depth == 0:
        text, chosen = comparison(rng)
        return Expression(text, COMPARISON, lambda: chosen)
    left, right = condition(rng, depth - 1), condition(rng, rng.randrange(depth))
    operator = rng.choice(["and", "&", "or", "|", "not", "~"])
    if operator in ("not", "~"):
        text = f"not {left.bound(NOT)}" if operator == "not" else f"~({left.text})"
        return Expression(text, NOT, lambda: ~left.value())
    binding, join = (BOTH, np.logical_and) if operator in ("and", "&") else (EITHER, np.logical_or)
    text = f"{left.bound(binding)} {operator} {right.bound(binding)}"
    return Expression(text, binding, lambda: join(left.value(), right.value()))


@pytest.mark.parametrize("count", [5, pytest.param(80, marks=pytest.mark.slow)])
def test_a_subset_chooses_the_rows_that_pandas_does(count):
    def case(rng):
        query = condition(rng, 2)
        rows = DATA[query.value()]

        def answers():
            found = describe(DATA, "y", subset=query.text)
            return found[["n", "mean"]].iloc[0].tolist(), [len(rows), rows.y.mean()]

        return query.text, answers

    fuzz(count, case)
