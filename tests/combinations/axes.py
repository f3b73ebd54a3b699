"""The features that are crossed. A new one joins as one more value of an axis.

A value sets fields of `Call` or of its `Form`; any other keyword is an argument of `mix`. The first
value of each axis is the simplest.
"""

from dataclasses import fields

import numpy as np
import polars as pl
from scipy import special, stats

from wemixpy import JackknifeZones, ReplicateDesign, StratifiedDesign, binomial, ordinal

from . import sample
from .calls import Call, Form

NODES = 3  # both calls use the same rule, so it need not be fine


def normal(eta, u, data):
    return 10 + eta + stats.norm.ppf(u)


def binary(eta, u, data):
    return 1 * (eta + special.logit(u) > 0)


def yes_or_no(eta, u, data):
    return np.array(["ya", "yb"])[binary(eta, u, data)]


def successes(eta, u, data):
    return stats.binom.ppf(u, data.trials, special.expit(eta))


def counts(eta, u, data):
    return stats.nbinom.ppf(u, 2, 2 / (2 + np.exp(1 + eta / 2)))


def amounts(eta, u, data):
    return stats.gamma.ppf(u, 3) * np.exp(eta / 2)


def grades(eta, u, data):
    return np.digitize(eta + special.logit(u), [-0.8, 0.9])


def choices(eta, u, data):
    """Two logits against ya; the second has school effects of its own."""
    other = 1.2 * np.sin(2.4 * data.school.to_numpy())
    chances = special.softmax([0 * eta, eta, other], axis=0)
    return np.array(["ya", "yb", "yc"])[(u > chances.cumsum(axis=0)[:2]).sum(axis=0)]


def strata(call):
    population = call.column("population", call.form.fpc_as)
    return StratifiedDesign(call.name("stratum"), call.name("school"), fpc=population)


def fay(call):
    return ReplicateDesign([call.name(column) for column in sample.REPLICATES], "fay", 0.5)


def zones(call):
    return JackknifeZones(call.name("zone"), call.name("half"), both_halves=False)


# Labels keep their alphabetical order, so that the references stay the same.
SPACES = {
    **{"y": "test score", "x": "social status", "z": "home books", "v": "age gap"},
    **{"f": "study track", "area": "home area", "school": "school id", "cls": "class id"},
    **{"w1": "pupil weight", "c1": "pupil factor", "w3": "top weight", "country": "the land"},
    **{"stratum": "drawn in", "zone": "jk pair", "rep0": "first replicate"},
    **{"fa": "a track", "fb": "b track", "fc": "c track", "west": "west end", "yb": "yb too"},
}
PUNCTUATION = {
    **{"y": "score (%)", "x": "ses.2-b", "z": "größe", "v": "a+b", "f": "isced: level"},
    **{"school": "id/no", "w1": "w[1]", "area": "urban?"},
    **{"fa": "1: low", "fb": "2: upper (general)", "fc": "3, or more [a=b]"},
    **{"ya": "No", "yb": "Yes, once", "yc": "Yes: often", "west": "west & isles"},
    **{"Peru": "Peru (Lima)"},
}

AXES = {
    "family": {
        "gaussian": dict(draw=normal),
        "unequal variances": dict(draw=normal, dispformula="~ {area}"),
        "logit": dict(draw=yes_or_no, family="binomial", ratios="odds_ratios"),
        "cloglog": dict(draw=binary, family=binomial("cloglog")),
        "probit of trials": dict(
            draw=successes, family=binomial("probit"), outcome="cbind({y}, trials - {y})"
        ),
        "poisson": dict(draw=counts, family="poisson", ratios="rate_ratios"),
        "negative binomial": dict(draw=counts, family="negative_binomial", ratios="rate_ratios"),
        "gamma": dict(draw=amounts, family="gamma", ratios="rate_ratios"),
        "ordinal": dict(draw=grades, family=ordinal(), ratios="odds_ratios"),
        "multinomial": dict(draw=choices, family="multinomial", ratios="relative_risk_ratios"),
    },
    "cov_type": {
        name: dict(cov_type=name)
        for name in [
            "wemix",
            "stata",
            "gllamm",
            "sas",
            "mplus",
            "model",
            "jackknife",
            "small_sample",
        ]
    },
    "frame": {
        "pandas": {},
        "repeated index": dict(convert=sample.with_repeated_index, index=None),
        "categories": dict(convert=sample.with_categories),
        "polars": dict(convert=pl.from_pandas, index="positions"),
        "lazy polars": dict(convert=sample.as_reordering_polars, index=None),
        "arrow": dict(convert=sample.as_arrow, index="positions"),
        "arrow stream": dict(convert=sample.as_stream, index="positions"),
        "dask": dict(convert=sample.as_dask, index="positions"),
        "merged dask": dict(convert=sample.as_reordering_dask, index=None),
    },
    "subset": {
        "none": {},
        "query": dict(keep="{v} > -1.2 and ({area} != {west!r} or {v} < 1)", subset_as="query"),
        "of an imputed column": dict(keep="{z} > -1.2", subset_as="query"),
        "of whole groups": dict(keep="{school} not in (2, 13, 20)", subset_as="query"),
        "array": dict(keep="{v} > -1", subset_as="array"),
        "series": dict(keep="{v} < 1", subset_as="series"),
    },
    "design": {
        "none": {},
        "strata": dict(design=strata),
        "strata, fpc as array": dict(design=strata, fpc_as="array"),
        "fay": dict(design=fay),
        "zones": dict(design=zones),
    },
    "terms": {
        "linear": {},
        "interaction": dict(fixed="{x} * {z} + {f}"),
        "square": dict(fixed="{x} + I({x}**2) + {z} + {f}"),
        "group mean": dict(fixed="{x} + group_mean({x}, {school}) + {z} + {f}"),
        "offset": dict(fixed="{x} + {z} + offset({v} / 4) + {f}"),
    },
    "method": {
        "auto": {},
        "quadrature": dict(method="quadrature"),
        "mlwin": dict(method="mlwin"),
        "pairwise": dict(method="pairwise", nQuad=None),  # its grid is not adaptive
    },
    "levels": {
        "two": {},
        "slope": dict(slope=True),
        "three": dict(classes=True),
        "three, ids restart": dict(classes=True, restarting_ids=True),
    },
    "scaling": {
        "none": {},
        "size": dict(scaling="size"),
        "effective": dict(scaling="effective"),
        "size and top": dict(scaling="size", top_scaling="sample"),
    },
    "weights": {
        "total": {},
        "conditional": dict(conditional=True),
        "arrays": dict(weights_as="array"),
        "series": dict(weights_as="series", conditional=True),
    },
    "data sets": {
        "one": {},
        "plausible values": dict(data_sets=2, plausible=True),
        "imputations": dict(data_sets=2),
        "imputations in other orders": dict(data_sets=2, order="shuffled apart"),
    },
    "centering": {
        "none": {},
        "grand": dict(centre=("grand",)),
        "group": dict(centre=("group",)),
        "both": dict(centre=("group", "grand")),
    },
    "missing": {
        "none": {},
        "scattered": dict(missing={"x": "index % 17 == 3", "f": "index % 29 == 0", "y": "v > 2"}),
        "a whole group": dict(missing={"x": "school == 7 or cls == 30"}),
    },
    "names": {"plain": {}, "spaces": dict(names=SPACES), "punctuation": dict(names=PUNCTUATION)},
}


def call_of(row, seed=0):
    """The call that has the row's value of each axis. Its rows are always shuffled."""
    settings = {"order": "shuffled", "nQuad": NODES}
    for axis, value in row.items():
        settings |= AXES[axis][value]

    def take(record):
        return {f.name: settings.pop(f.name) for f in fields(record) if f.name in settings}

    form, model = Form(**take(Form)), take(Call)
    return Call(seed=seed, form=form, options=settings, **model)
