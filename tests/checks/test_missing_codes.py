"""Values that look like codes for missing are named, and true tails are not."""

import numpy as np
import pytest
from helpers import assert_same_fit

from wemixpy import DataWarning, mix, rescale_weights, split_weights

TWO = "y ~ x + (1|cls)"


def spoilt(data, column, marks):
    values = data[column].tolist()
    values[::24] = np.resize(np.array(marks, dtype=object), 22)
    return data.assign(**{column: values})


@pytest.mark.parametrize("mark", ["NA", ".", ".a", "NULL", "None", "N/A", "#N/A"])
def test_text_for_missing_is_named_unless_the_call_deals_with_it(pupils, mark):
    data = spoilt(pupils, "f", [mark])
    with pytest.warns(DataWarning, match=f"'f' has the text '{mark}' in 22 rows"):
        assert mix("y ~ f + (1|cls)", data).nobs == 528
    with pytest.warns(DataWarning, match="'cls' has the text .* one group"):
        mix(TWO, spoilt(pupils, "cls", [mark]))
    assert mix("y ~ f + (1|cls)", data, subset=f"f != '{mark}'").nobs == 506


@pytest.mark.parametrize("labels", [["none", "bus", "car"], ["None", "Some", "A lot"]])
def test_none_can_be_a_level(pupils, labels):
    pupils["f"] = pupils.f.astype("category").cat.rename_categories(labels)
    assert len(mix("y ~ f + (1|cls)", pupils).params) == 3


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ("x", [-999]),
        ("x", [99]),
        ("x", [9997, 9998, 9999]),
        ("x", [-99, 999.9]),
        ("y", [9999999]),
        ("z", [-9]),
        ("k", [8, 9]),
        ("w", [9999]),
    ],
)
def test_a_code_far_from_the_other_values(pupils, column, codes):
    shown = ", ".join(map(str, codes))
    with pytest.warns(DataWarning, match=f"'{column}' is {shown} in 22 rows"):
        mix("y ~ x + k + offset(z) + (1|cls)", spoilt(pupils, column, codes), ["w", None])


def test_codes_in_ids_and_in_the_weight_tools(pupils):
    with pytest.warns(DataWarning, match="'cls' is 9999 in 22 rows"):
        mix(TWO, spoilt(pupils, "cls", [9999]))
    for tool in (rescale_weights, split_weights):
        with pytest.warns(DataWarning, match="'w' is 9999"):
            tool(spoilt(pupils, "w", [9999]), np.array(["cls"]), "w")


def test_codes_that_the_call_deals_with_are_quiet(pupils):
    data = spoilt(pupils, "x", [-999])
    assert_same_fit(mix(TWO, data, subset="x > -999"), mix(TWO, pupils[data.x > -999]))
    assert mix("y ~ ifelse(x == -999, 0, x) + (1|cls)", data).nobs == 528
    with pytest.warns(DataWarning, match="'x' is -999"):
        mix("y ~ I(x > 0) + (1|cls)", data)


TAILS = {
    "lognormal": lambda rng, n: rng.lognormal(0, 3, n),
    "top-coded": lambda rng, n: np.minimum(rng.lognormal(10.5, 1, n).round(-3), 99999),
    "counts": lambda rng, n: rng.negative_binomial(0.2, 0.05, n),
    "of groups": lambda rng, n: rng.lognormal(4, 2, n // 8).round().repeat(8),
    "rare dummy": lambda rng, n: 1 * (np.arange(n) % 200 == rng.integers(100)),
    "zeros and fees": lambda rng, n: rng.integers(0, 2, n) * rng.normal(1000, 10, n),
    "a few losses": lambda rng, n: rng.normal(20, 9, n).round(),
}


@pytest.mark.parametrize("tail", TAILS)
def test_a_true_tail_is_quiet(pupils, tail):
    for seed in range(5):
        assert mix(TWO, pupils.assign(x=TAILS[tail](np.random.default_rng(seed), 528))).nobs == 528


def test_a_code_that_a_query_lets_in(pupils):
    data = pupils.assign(age=np.where(pupils.index % 50 == 0, 999, 40 + 10 * pupils.z))
    with pytest.warns(DataWarning, match="'age' is 999"):
        mix(TWO, data, subset="age >= 55")
    assert mix(TWO, data, subset="55 <= age < 999").nobs == data.age.between(55, 998).sum()
