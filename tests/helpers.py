"""Data and comparisons that the tests share."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import wemixpy

ROOT = Path(__file__).resolve().parent.parent
PEERS = ROOT / "tests" / "peers"

# An outcome of pupils.csv for each family.
OUTCOMES = {
    "gaussian": ("y", wemixpy.gaussian()),
    "logit": ("passed", wemixpy.binomial()),
    "probit": ("cbind(right, wrong)", wemixpy.binomial("probit")),
    "cloglog": ("passed", wemixpy.binomial("cloglog")),
    "poisson": ("visits", wemixpy.poisson()),
    "negative binomial": ("days", wemixpy.negative_binomial()),
    "ordinal": ("grade", wemixpy.ordinal()),
    "ordinal probit": ("grade", wemixpy.ordinal("probit")),
    "gamma": ("I(days + w)", wemixpy.gamma()),
}
# Trial values of a family's own parameters, as they are reported.
ANCILLARY = {
    "gaussian": [4.0],
    "negative binomial": [0.4],
    "gamma": [2.0],
    "ordinal": [-1, 0.1, 1.2],
    "ordinal probit": [-1, 0.1, 1.2],
}


def load_pupils():
    return pd.read_csv(PEERS / "pupils.csv")


@cache
def peer_figures():
    return json.loads((PEERS / "figures.json").read_text())


def repeat_units(data, groups, weights):
    """Every unit as often as its integer conditional weight, under new ids; lowest level first."""
    for level in reversed(range(len(weights))):
        data = data.reset_index(drop=True)
        data = data.loc[data.index.repeat(data[weights[level]])]
        copy = data.groupby(level=0).cumcount().to_numpy()
        data = data.assign(**{g: data[g].to_numpy() * 10 + copy for g in groups[:level]})
    return data.reset_index(drop=True)


def estimates(fit):
    return fit.tidy().estimate.to_numpy()


def errors(fit):
    return fit.tidy().std_error.to_numpy()


def assert_same_fit(fit, other, rtol=1e-6):
    np.testing.assert_allclose(estimates(fit), estimates(other), rtol=rtol, atol=rtol / 10)
    np.testing.assert_allclose(errors(fit), errors(other), rtol=10 * rtol)
