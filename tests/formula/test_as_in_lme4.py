"""Rows, labels and columns beside lme4's, as tests/peers/formulas.R recorded them.

A formula in formulas.txt agrees with lme4 unless its line says `# refused: <words of the message>`
or `# differs: <what>`. vignettes/r-users.md gives the reason for each difference.
"""

import json
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import PEERS

from wemixpy import DataWarning, InputError, mix
from wemixpy.data._new_rows import new_source, read_new_rows

RECORDED = json.loads((PEERS / "formulas.json").read_text())
LINES = (line.partition("#") for line in (PEERS / "formulas.txt").read_text().splitlines())
VERDICTS = {formula.strip(): verdict.strip() for formula, _, verdict in LINES if formula}
QUICK_EVERY = 25  # the others are slow tests


@cache
def rows():
    data = pd.read_csv(PEERS / "formulas.csv", dtype={"digits": str, "books": "int"})
    data["educ"] = pd.Categorical(data.educ, ["low", "mid", "high"], ordered=True)
    data["track"] = pd.Categorical(data.track, ["voc", "gen", "acad"])
    data["books"] = pd.Categorical(data.books.astype(str), ["10", "25", "100"])
    data.index += 1
    return data.loc[:120], data.loc[121:]


def sums(matrix, numbers):
    complete = ~np.isnan(np.atleast_2d(matrix)).any(axis=0)
    return matrix[..., complete] @ (2 + np.sin(np.asarray(numbers)[complete]))


def agree(ours, theirs):
    return np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, rtol=1e-8, atol=1e-8)


def difference(formula):
    """The first thing in which the design differs from lme4's, or nothing."""
    (old, new), theirs = rows(), RECORDED[formula]
    design = mix(formula, old).__wemixpy_fitted__().model
    predictors, arrays, numbers = design.predictors, design.arrays, design.rows + 1
    if sorted(set(old.index) - set(numbers)) != theirs.get("dropped", []):
        return "rows"
    x = dict(zip((label.r for label in predictors.fixed), sums(arrays.x, numbers), strict=True))
    if list(x) != list(theirs["x"]):
        if agree(list(x.values()), list(theirs["x"].values())):
            return "labels"
        return "order" if x == pytest.approx(theirs["x"]) else "columns"
    ours = [*x.values(), sums(arrays.y[0], numbers), sums(arrays.offset, numbers)]
    if not agree(ours, [*theirs["x"].values(), theirs["y"], theirs.get("offset", 0)]):
        return "values"

    names, blocks, z = [], [], iter(sums(arrays.z, numbers))
    for units, labels in zip(design.nesting.levels, predictors.random, strict=True):
        names += [f"{label.r}|{units.name}" for label in labels]
    for size in sum(predictors.terms, ()):
        blocks.append({names.pop(0): next(z) for _ in range(size)})
    if sorted(blocks, key=list) != [pytest.approx(b) for b in sorted(theirs["z"], key=list)]:
        return "random part"

    # Whatever a term has learnt, a few of the fit's rows must get what they got in the fit.
    some = slice(0, None, 17)
    again = predictors.matrices(read_new_rows(design, new_source(old.loc[numbers[some]]), False)[0])
    assert agree(again.x, arrays.x[:, some]) and agree(again.z, arrays.z[:, some])
    if "new" in theirs:
        x = predictors.matrices(read_new_rows(design, new_source(new), False)[0]).x
        if not agree(sums(x, new.index), theirs["new"]):
            return "new rows"
    return ""


@pytest.mark.parametrize(
    "formula",
    [
        pytest.param(formula, marks=[pytest.mark.slow] if k % QUICK_EVERY else [])
        for k, formula in enumerate(VERDICTS)
    ],
)
def test_model_matrices(formula):
    verdict = VERDICTS[formula]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        if verdict.startswith("refused: "):
            with pytest.raises(InputError) as caught:
                difference(formula)
            assert verdict.removeprefix("refused: ") in str(caught.value)
        else:
            assert difference(formula) == verdict.removeprefix("differs: ")
