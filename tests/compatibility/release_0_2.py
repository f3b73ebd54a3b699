"""What release 0.2.0 (commit cba4dc0) added: its names, signatures and figures.

`release_0_2.json` was written by running this file with that commit's package on the path. It is
never written again from later code. `CORRECTED` leaves out only results that were wrong.
"""

import dataclasses
import warnings

import release_0_1
from release_0_1 import HERE, SLOPE, TWO, VALUES, WEIGHTS, plain, signature

import wemixpy
from wemixpy import JackknifeZones, ReplicateDesign, StratifiedDesign, datasets, mix

PAIRS = {"method": "pairwise", "scaling": None}
CALLS = {
    **{name: release_0_1.CALLS[name] for name in ("unscaled", "pooled", "three levels", "logit")},
    **{name: release_0_1.CALLS[name] for name in ("ordinal", "mlwin", "centred")},
    "subset": release_0_1.CALLS["subset"],
    "pairwise": (SLOPE, PAIRS),
    "pairwise logit": ("passed ~ escs + (1|school)", {"family": "binomial", **PAIRS}),
    "small sample": (TWO, {"cov_type": "small_sample"}),
    "small sample, zones": (
        TWO,
        {"cov_type": "small_sample", "design": JackknifeZones("zone", "half")},
    ),
    "fay": (TWO, {"design": ReplicateDesign("^w_rep"), "plausible_values": VALUES}),
    "sdr": (TWO, {"design": ReplicateDesign("^w_rep", "sdr", df=15)}),
    "lonely": (TWO, {"design": StratifiedDesign("odd", lonely="average")}),
    "multinomial": ("track ~ escs + (1|school)", {"family": "multinomial", "nQuad": 5}),
    "poisson": ("absences ~ escs + offset(half) + (1|school)", {"family": "poisson"}),
    "gamma": ("I(1.01^math) ~ escs + (1|school)", {"family": "gamma"}),
    "unequal variances": (TWO, {"dispformula": "~ sex"}),
    "steep": ("I(school %% 7 + absences / 2 > 3.7) ~ escs + (1|school)", {"family": "binomial"}),
    "terms": (
        "math ~ ns(escs, 2) + group_mean(escs, school) + cut(absences, 2) + (1|school)",
        {},
    ),
}
ON_VARIANCES = ["tidy", "variance_components", "icc_interval", "hypotheses"]
CORRECTED = {
    # The variances' degrees of freedom took each other variance as known.
    "small sample": ON_VARIANCES,
    "small sample, zones": ON_VARIANCES,
}


def sample():
    data = release_0_1.sample()
    track = data.passed.map({0: "trade", 1: "school"}).where(data.absences < 3, "work")
    return data.assign(track=track, odd=data.stratum.where(data.school != data.school.min(), 0))


def figures_of_call(name):
    formula, options = CALLS[name]
    data, options = sample(), {"weights": WEIGHTS, "scaling": "size", **options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wemixpy.DataWarning)
        fit = mix(formula, data, **options)
        variance = fit.tidy().term[len(fit.params)]
        found = {
            key: getattr(fit, key) for key in ["params", "bse", "pvalues", "llf", "aic", "icc"]
        }
        found |= {key: getattr(fit, key) for key in ["r_squared", "variance_components"]}
        found |= {
            "tidy": fit.tidy(),
            "icc_interval": fit.icc_interval(),
            "marginal_means": fit.marginal_means(at={"escs": [-1, 1]}, over="sex"),
            "contrasts": fit.marginal_means(at={"escs": [0, 1]}, contrast="reference"),
            "marginal_effects": fit.marginal_effects("escs"),
            "hypotheses": fit.hypotheses(f"sqrt({variance})"),
            "wald_test_terms": fit.wald_test_terms().table,
            "get_prediction": fit.get_prediction(data.tail(2)).summary_frame(),
            "variance_explained": fit.variance_explained(),
            "lr_test": dataclasses.asdict(wemixpy.lr_test(fit, fit.update(". ~ . + half"))),
        }
    return plain(found, CORRECTED.get(name, ()))


def figures_of_tools():
    data, pisa = sample(), datasets.simulate_study("pisa", countries=2)
    timss = datasets.simulate_study("timss")
    fit = mix(TWO, data, WEIGHTS, scaling="size")
    logit = mix("passed ~ escs + (1|school)", data, family="binomial")
    parts = wemixpy.mix_by("CNT", "math ~ ESCS + (1|CNTSCHID)", pisa, study="pisa")
    by_school = StratifiedDesign("stratum", "school")
    return plain(
        {
            "describe": wemixpy.describe(data, ["escs", "sex"], "w_student", design=by_school),
            "describe by": wemixpy.describe(timss, "math", by="sex", study="timss"),
            "classes": mix("math ~ 1 + (1|IDSCHOOL/IDCLASS)", timss, study="timss").tidy(),
            "parts": parts.tidy(),
            "average": parts.average(),
            "influence": fit.influence(),
            "median_odds_ratio": logit.median_odds_ratio(),
            "table": wemixpy.model_table([fit.null_model(), fit], {"sex": "Sex"}).as_text(),
        }
    )


def interface():
    """Every public name, with its signature if it can be called."""
    data = datasets.sleepstudy().assign(half=lambda d: d.Subject.astype(int) % 2)
    call = ("Reaction ~ Days + (1|Subject)", data)
    fit = mix(*call)
    owners = {
        "FitsByPart": wemixpy.mix_by("half", *call),
        "ModelTable": wemixpy.model_table(fit),
        "PredictionResults": fit.get_prediction(),
        "Study": wemixpy.Study("ours", "w", {"school": "v"}),
    }
    found = release_0_1.interface() | {"wemixpy.Study": signature(wemixpy.Study)}
    for owner, value in owners.items():
        for name in (name for name in dir(value) if name[0] != "_"):
            member = getattr(value, name)
            found[f"{owner}.{name}"] = signature(member) if callable(member) else None
    return found


if __name__ == "__main__":
    record = {"interface": interface(), "tools": figures_of_tools()}
    record |= {name: figures_of_call(name) for name in CALLS}
    release_0_1.write(record, HERE / "release_0_2.json")
