"""Fit random awkward designs, and look for crashes and for maxima that are not the highest.

    python benchmarks/stress.py [--cases 1080] [--write]

Every design is refitted from random starts. Linear and Laplace fits are also set against lme4 on
the repeated data, which needs Rscript and lme4.
"""

import argparse
import contextlib
import subprocess
import tempfile
import traceback
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _awkward import Case, awkward_case, repeated
from _common import hardware, markdown, publish
from joblib import Parallel, delayed
from scipy.optimize import minimize

import wemixpy
from wemixpy.estimation._threads import numerics

STARTS = 6
MARGIN = 1e-3  # in log-likelihood, with the top-level weights scaled to mean 1


def run_lme4(seeds: range, folder: Path) -> None:
    paths = []
    for seed in seeds:
        case, path = awkward_case(seed), folder / str(seed)
        if case.has_peer and not path.with_suffix(".lme4").exists():
            repeated(case).to_csv(path.with_suffix(".csv"), index=False)
            path.with_suffix(".call").write_text(f"{case.formula}\n{case.family}\n{case.link}\n")
            paths.append(str(path))
    if paths:
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), *paths], check=True)


def fit(case: Case) -> wemixpy.Fit:
    weights = [case.data[f"w{level}"] for level in range(len(case.groups) + 1)]
    weights[-1] = weights[-1] * case.top_scale
    if case.family == "unequal variances":
        return wemixpy.mix(case.formula, case.data, weights, True, dispformula="~z")
    family = getattr(wemixpy, case.family)(case.link)
    return wemixpy.mix(case.formula, case.data, weights, True, nQuad=case.nodes, family=family)


def climb(first: wemixpy.Fit, start: np.ndarray) -> float:
    """The log-likelihood that scipy's BFGS reaches, so that our optimiser does not judge itself."""
    optimum = first.__wemixpy_fitted__().analyses[0].estimate.optimum
    with numerics():
        likelihood = optimum.method.likelihood(optimum.scaled.problem)

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            point = likelihood(x, False)
            usable = np.isfinite(point.value + point.gradient.sum())
            return (point.value, point.gradient) if usable else (1e30, np.zeros_like(x))

        parameters = optimum.scaled.coordinates.from_reported(start)
        x = likelihood.search_vector(optimum.scaled.working(parameters))
        found = minimize(objective, x, jac=True, options={"gtol": 1e-3, "maxiter": 60})
        gain = objective(likelihood.search_vector(optimum.parameters))[0] - found.fun
    return first.llf + gain * optimum.scaled.weight_unit


def random_start(case: Case, first: wemixpy.Fit, rng: np.random.Generator) -> np.ndarray:
    """The fit's fixed effects, with variances of any size and correlations of any sign."""
    terms = first.variance_components
    values = terms.estimate.to_numpy(copy=True)
    for group, rows in terms.reset_index().dropna(subset="var1").groupby("group"):
        names = list(first.varVC[str(group)])
        # A multinomial's effects are its columns, once for each category.
        categories = np.array([name.rpartition(":")[0] for name in names])
        columns = case.data.assign(**{"(Intercept)": 1.0})[[n.rpartition(":")[2] for n in names]]
        z = np.vstack([columns.to_numpy() * (categories == c) for c in np.unique(categories)])
        root = rng.normal(size=(len(names),) * 2) * np.exp(rng.normal(-0.7, 1.2, (len(names), 1)))
        if rows.var2.notna().any():
            root = np.linalg.solve(np.linalg.qr(z, mode="r") / np.sqrt(len(z)), root)
        else:
            root = root / np.sqrt((z**2).mean(axis=0))[:, None]
        sigma = first.scale * root @ root.T
        place = {name.replace("(Intercept)", "Intercept"): k for k, name in enumerate(names)}
        for k, row in rows.iterrows():
            values[k] = sigma[place[row.var1], place.get(row.var2, place[row.var1])]
    own = first.ancillary.estimate.to_numpy()
    own = np.exp(rng.normal(-1, 1, 1)) if case.family == "negative_binomial" else own
    return np.concatenate([first.params, values, own])


def judge(seed: int, folder: Path) -> dict[str, Any]:
    warnings.simplefilter("ignore", UserWarning)
    warnings.simplefilter("error", RuntimeWarning)
    case, rng = awkward_case(seed), np.random.default_rng(seed)
    row: dict[str, Any] = {"seed": seed, "family": case.family, "designs": True}
    try:
        try:
            first = fit(case)
        except wemixpy.InputError:
            return row | {"refused": True}
        text = " ".join(first.summary().as_text().split())
        if not first.converged:
            causes = {"Separation": "separated", "without bound": "variance without bound"}
            causes |= {"can be trusted": "too steep for the grid"}
            cause = next((causes[words] for words in causes if words in text), "not converged")
            return row | {cause: True}
        row |= {"converged": True, "on a boundary": first.singular}
        if "lattice" in text:  # too slow to climb again, and no longer lme4's approximation
            row["on a lattice"] = True
            with contextlib.suppress(wemixpy.InputError):  # no denser one can be computed
                shifts = first.check_quadrature()["shift"].abs()
                row["set against a denser one"] = True
                row["moved by it"] = not shifts.max() < 0.1
            return row
        top = case.data.groupby(case.groups[-1])[f"w{len(case.groups)}"].first().mean()
        margin = MARGIN * top * case.top_scale + 1e-11 * abs(first.llf)
        starts = 2 if case.has_peer else STARTS
        best = max(climb(first, random_start(case, first, rng)) for _ in range(starts))
        if case.has_peer:
            loglik, *values = np.loadtxt(folder / f"{seed}.lme4", ndmin=1)
            if len(values) == len(first.tidy()):
                # Our likelihood at lme4's estimates, so that its own rounding plays no part.
                theirs = first.lnlf(values)
                best = max(best, theirs)
                row["set against lme4"] = True
                row["same likelihood"] = abs(theirs / case.top_scale - loglik) < 0.01
                row["above lme4"] = theirs < first.llf - margin
        row["lower optimum"] = best > first.llf + margin
        if row["lower optimum"]:
            print(
                f"seed {seed}: lower by {(best - first.llf) / top / case.top_scale:.4g}", flush=True
            )
    except Exception:
        print(f"seed {seed}: {traceback.format_exc()}")
        row["crashed"] = True
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1080)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--keep", type=Path, help="a folder that keeps lme4's fits between runs")
    parser.add_argument("--write", action="store_true", help="put the table into the docs")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.cases)
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        Parallel(-1)(delayed(run_lme4)(seeds[k::16], folder) for k in range(16))
        rows = pd.DataFrame(Parallel(-1)(delayed(judge)(seed, folder) for seed in seeds[::-1]))
    columns = ["designs", "refused", "separated", "variance without bound"]
    columns += ["too steep for the grid", "not converged", "converged", "on a boundary"]
    columns += ["on a lattice", "set against a denser one", "moved by it"]
    columns += ["set against lme4", "same likelihood", "above lme4", "lower optimum", "crashed"]
    flags = rows.reindex(columns=columns).eq(True)
    counts = flags.groupby(rows.family).sum().T
    counts = counts.assign(all=counts.sum(axis=1)).reset_index(names="")
    publish("validation.md", "stress", f"{markdown(counts)}\n\n{hardware()}.", args.write)
    for column in [*columns[3:6], "moved by it"]:
        print(f"{column}:", sorted(rows.seed[flags[column]]))
    raise SystemExit(int(flags[["lower optimum", "crashed"]].any(axis=None)))


if __name__ == "__main__":
    main()
