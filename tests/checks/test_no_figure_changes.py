"""With every entry point of the checks switched off, a call loses notes and keeps its figures."""

import warnings

import numpy as np
import pandas as pd
import pytest

import wemixpy
from wemixpy import JackknifeZones, ReplicateDesign, StratifiedDesign, checks, mix

MODEL = "math ~ escs + (1|school)"
WEIGHTS = ["w_student", "w_school"]
SIZE = {"weights": WEIGHTS, "scaling": "size"}
PAIRS = {"weights": WEIGHTS, "method": "pairwise"}


def coded(data, column, code):
    return data.assign(**{column: data[column].mask(data.school == data.school.max(), code)})


def out_of_step(d):
    values = {"m": ["pv1math", "pv2math"], "r": ["pv4math", "pv3math"]}
    return mix("m ~ r + (1|school)", d, plausible_values=values)


def misspelt_id(d):
    fit = mix(MODEL, d.assign(school="S" + d.school.astype(str)))
    return fit.predict(d.assign(school="s" + d.school.astype(str)), allow_new_levels=True)


def variance_test(d):
    few = d.groupby("school").head(5)
    test = wemixpy.lr_test(mix(MODEL, few, **SIZE), mix("math ~ escs + (escs|school)", few, **SIZE))
    return pd.Series([test.statistic, test.pvalue])


# Each call earns a note from some check.
CALLS = {
    "code in a predictor": lambda d: mix(MODEL, coded(d, "escs", 9999)),
    "code in an id": lambda d: mix(MODEL, coded(d, "school", 999999)),
    "scores": lambda d: mix(
        "passed ~ as.numeric(sex) + (1|school)", d.astype({"sex": str}), family="binomial"
    ),
    "summed values": lambda d: mix("pv1math + pv2math ~ escs + (1|school)", d),
    "values out of step": out_of_step,
    "other frames": lambda d: mix(MODEL, [d, d.sample(frac=1, random_state=0, ignore_index=True)]),
    "form of the weights": lambda d: mix(MODEL, d, WEIGHTS, cWeights=True, scaling="size"),
    "cancelled weight": lambda d: mix(MODEL, d, ["w_school", None], scaling="size"),
    "final weight in pairs": lambda d: mix(MODEL, d, ["w_student", None], method="pairwise"),
    "two slopes": lambda d: mix(
        MODEL, d.assign(math=d.math + 200 * d.groupby("school").escs.transform("mean")), **PAIRS
    ),
    "constant slope": lambda d: mix("math ~ escs + (private|school)", d),
    "stopped": lambda d: mix("passed ~ escs + (1|school)", d, family="binomial", max_iteration=1),
    "few groups": lambda d: mix("interest ~ escs + (1|school)", d[:200], family="ordinal"),
    "some replicates": lambda d: mix(MODEL, d, design=ReplicateDesign(r"^w_rep\d$"), **SIZE),
    "code in strata": lambda d: mix(
        MODEL, d.assign(s=np.where(d.private, "NA", "a")), design=StratifiedDesign("s")
    ),
    "zones within groups": lambda d: mix(
        MODEL, d.assign(half=d.index % 2), design=JackknifeZones("zone", "half"), **SIZE
    ),
    "describe": lambda d: wemixpy.describe(
        coded(d, "escs", -999), "escs", "w_student", design=ReplicateDesign("^w_rep", "brr")
    ),
    "split_weights": lambda d: wemixpy.split_weights(
        coded(d, "w_student", 9999999), "school", "w_student"
    ),
    "new rows": misspelt_id,
    "lr_test": variance_test,
}


def figures_and_words(call, data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(data)
        if isinstance(result, pd.Series | pd.DataFrame):
            tables, summary = [result], ""
        else:
            scalars = pd.Series([result.llf, result.nobs, result.df_resid, result.converged])
            tables = [result.tidy(), result.cov_params(), result.fittedvalues, scalars]
            summary = result.summary().as_text()
    return tables, summary + "".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", CALLS)
def test_the_checks_change_no_figure(sample, monkeypatch, name):
    checked, said = figures_and_words(CALLS[name], sample)
    for entry_point in checks.__all__:
        monkeypatch.setattr(checks, entry_point, lambda *args, **kwargs: [])
    unchecked, said_without = figures_and_words(CALLS[name], sample)
    assert len(said_without) < len(said)
    assert all(one.equals(other) for one, other in zip(checked, unchecked, strict=True))
