"""What release 0.1.0 (commit 719bc3b) offered: its names, signatures and figures.

`release_0_1.json` was written by running this file with that commit's package on the path. It is
never written again from later code. Left out are only results that were wrong, and are corrected:

- the F test of several restrictions, which ignored their number;
- degrees of freedom of a domain, and of replicates that repeat each other, with what follows
  from them;
- replicates that split a group, under scaling;
- in pooled fits, the degrees of freedom of an ICC, a correlation and a joint test;
- averages over the rows of a cbind() outcome.
"""

import dataclasses
import inspect
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import wemixpy
from wemixpy import JackknifeZones, ReplicateDesign, StratifiedDesign, datasets, mix

HERE = Path(__file__).parent
WEIGHTS = ["w_student", "w_school"]
VALUES = {"math": ["pv1math", "pv2math", "pv3math"]}
TWO = "math ~ escs + sex + (1|school)"
SLOPE = "math ~ escs + private + (escs|school)"

CALLS = {
    "unweighted": (TWO, {"weights": None}),
    "unscaled": (SLOPE, {"scaling": None}),
    "conditional": (TWO, {"weights": ["w_inner", "w_school"], "cWeights": True}),
    "independent": ("math ~ escs * sex + (escs||school)", {"top_scaling": "sample"}),
    "three levels": (f"{TWO} + (1|stratum)", {"weights": [*WEIGHTS, None]}),
    "centred": (SLOPE, {"center_group": {"school": "~escs"}, "center_grand": "private"}),
    "terms": ("log(math) ~ poly(escs, 2) + C(interest, contr.sum) + (1|school)", {}),
    "quadrature": (TWO, {"method": "quadrature", "nQuad": 3}),
    "mlwin": (TWO, {"method": "mlwin", "scaling": None}),
    **{name: (TWO, {"scaling": name}) for name in ("effective", "gk", "hlm")},
    **{
        name: (SLOPE, {"cov_type": name})
        for name in ("stata", "gllamm", "sas", "mplus", "model", "jackknife")
    },
    "strata": (TWO, {"design": StratifiedDesign("stratum", "zone", 0.1)}),
    "zones": (TWO, {"design": JackknifeZones("zone", "half")}),
    "replicates": (TWO, {"design": ReplicateDesign("^w_rep", "fay", 0.5)}),
    "subset": (TWO, {"subset": "escs > 0.5"}),
    "pooled": (SLOPE, {"plausible_values": VALUES}),
    "logit": ("passed ~ escs + sex + (escs|school)", {"family": "binomial", "nQuad": 7}),
    "probit": ("passed ~ escs + (1|school)", {"family": wemixpy.binomial("probit")}),
    "laplace": ("passed ~ escs + (1|school)", {"family": wemixpy.binomial("cloglog"), "nQuad": 1}),
    "trials": ("cbind(absences, 3 - passed) ~ escs + (1|school)", {"family": "binomial"}),
    "poisson": ("absences ~ sex + offset(escs / 4) + (1|school)", {"family": "poisson"}),
    "negative binomial": ("absences ~ escs + (1|school)", {"family": "negative_binomial"}),
    "ordinal": ("interest ~ escs + sex + (1|school)", {"family": "ordinal"}),
}
PROPERTIES = """params bse tvalues pvalues variance_components scale ancillary singular icc
r_squared conditional_modes conditional_means conditional_sds fittedvalues resid llf aic bic nobs
df_resid converged fmi coef SE cov_mat lnl sigma levels is_adaptive call vars varDF varVC
var_theta theta ranefMat ICC ngroups wgtStats invHessian"""
METHODS = "conf_int cov_params tidy icc_interval marginal_effects residuals weight_diagnostics"
ON_DF = ["pvalues", "df_resid", "conf_int", "df", "p_value", "conf_low", "conf_high", "t_test"]
CORRECTED = {
    "jackknife": ["var_theta"],  # its refits stopped short
    "trials": ["r_squared", "marginal_effects"],  # each row counted once, whatever its trials
    "replicates": [*ON_DF, "lr_test"],
    "subset": [*ON_DF, "lr_test"],
    "pooled": ["corr_low", "corr_high", "icc_interval", "lr_test"],
}


def sample():
    data = datasets.simulate_survey(5, schools=40, students=8, slope_sd=30).sample
    return data.assign(w_inner=data.w_student / data.w_school)


def plain(value, without=()):
    """As lists and dicts, with labels; of a long table, its length and the first rows."""
    if isinstance(value, pd.DataFrame):
        columns = {
            str(name): plain(value[name].to_numpy()) for name in value if name not in without
        }
        return {"index": plain(value.index), **columns}
    if isinstance(value, pd.Series):
        return {"index": plain(value.index), "values": plain(value.to_numpy())}
    if isinstance(value, dict):
        return {key: plain(item, without) for key, item in value.items() if key not in without}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return (
            [plain(item) for item in value] if len(value) < 16 else plain([len(value), *value[:3]])
        )
    if isinstance(value, float | np.floating):
        return None if np.isnan(value) else float(f"{value:.8g}")
    return value.item() if isinstance(value, np.generic) else value


def figures_of_call(name):
    formula, options = CALLS[name]
    data, options = sample(), {"weights": WEIGHTS, "scaling": "size", **options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wemixpy.DataWarning)
        fit = mix(formula, data, **options)
        found = {key: getattr(fit, key) for key in PROPERTIES.split()}
        found |= {key: getattr(fit, key)() for key in METHODS.split()}
        last = np.eye(len(fit.params))[-1]
        larger = mix(formula.replace("~", "~ half +"), data, **options)
        found |= {
            "predict": fit.predict(data.tail(3), "response"),
            "marginal": fit.predict(data.tail(3), "response", effects="marginal"),
            "t_test": float(fit.t_test(last).pvalue),
            "wald_test": fit.wald_test(np.eye(len(last)), use_f=False).statistic,
            "waldTest": [wemixpy.waldTest(fit, kind).Wald for kind in ("beta", "Lambda")],
            "lr_test": dataclasses.asdict(wemixpy.lr_test(fit, larger)),
            "lnlf": fit.lnlf(fit.tidy().estimate.to_numpy() * 1.01),
        }
    return plain(found, CORRECTED.get(name, ()))


def figures_of_tools():
    data = sample()
    comparison = wemixpy.compare_weightings(TWO, data, WEIGHTS)
    logit = mix("passed ~ escs + (1|school)", data, family="binomial")
    return plain(
        {
            "sample": data.iloc[:, :18],
            "truth": datasets.simulate_survey(1, schools=10, students=2, stages=3).truth,
            "sleepstudy": datasets.sleepstudy(),
            "comparison": comparison.table,
            "test": comparison.test,
            "rescale_weights": wemixpy.rescale_weights(data, "school", "w_student").iloc[:, -2:],
            "split_weights": wemixpy.split_weights(data, ["school", "stratum"], "w_student"),
            "odds_ratios": logit.odds_ratios(),
            "rate_ratios": mix(
                "absences ~ escs + (1|school)", data, family="poisson"
            ).rate_ratios(),
            "check_quadrature": logit.check_quadrature()[["estimate", "refined"]],
        }
    )


def signature(function):
    """Each parameter's name, kind and default."""
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def interface():
    """Every public name, with its signature if it can be called."""
    data = datasets.sleepstudy().assign(w=lambda d: 1 + d.Days)
    call = ("Reaction ~ Days + (1|Subject)", data)
    fit = mix(*call)
    owners = {
        "Fit": fit,
        "Plots": fit.plot,
        "model": fit.model,
        "Summary": fit.summary(),
        "WaldTest": wemixpy.waldTest(fit),
        "LRTest": wemixpy.lr_test(mix("Reaction ~ 1 + (1|Subject)", data), fit),
        "WeightingComparison": wemixpy.compare_weightings(*call, ["w", None]),
        "Survey": datasets.simulate_survey(schools=10, students=1),
        "Family": wemixpy.binomial(),
        "StratifiedDesign": StratifiedDesign(),
        "ReplicateDesign": ReplicateDesign("^w"),
        "JackknifeZones": JackknifeZones("zone", "half"),
    }
    names = {owner: [n for n in dir(value) if n[0] != "_"] for owner, value in owners.items()}
    names["Family"] = ["link", "name"]  # the rest is the likelihoods' private protocol
    for module in (wemixpy, wemixpy.api, datasets):
        owners[module.__name__], names[module.__name__] = module, module.__all__
    found = {}
    for owner, value in owners.items():
        for name in names[owner]:
            member = getattr(value, name)
            is_function = inspect.isroutine(member) or name.endswith(("Design", "Zones"))
            found[f"{owner}.{name}"] = signature(member) if is_function else None
    return found


def write(record, path):
    lines = [f"{json.dumps(k)}:{json.dumps(v, separators=(',', ':'))}" for k, v in record.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record = {"interface": interface(), "tools": figures_of_tools()}
    record |= {name: figures_of_call(name) for name in CALLS}
    write(record, HERE / "release_0_1.json")
