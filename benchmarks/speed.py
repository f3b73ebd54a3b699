"""Time whole mix() calls, formula and standard errors included, beside the peers.

    pip install ".[benchmarks]"
    python benchmarks/speed.py [--write]

lme4 and WeMix are timed if Rscript finds them. A peer's time counts only if its answer agrees.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import glmm
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from _common import hardware, markdown, publish
from _workloads import FIXED, WEIGHTS, workload

import wemixpy

SECONDS = 2.0  # a call is repeated for this long, and its best time counts
AGREEMENT = 0.01  # on the coefficient of escs, in standard errors


class Work(NamedTuple):
    label: str
    rows: int
    effects: str
    logit: bool
    peer: str
    target: float  # the peer's time over ours must reach this


WORK = [
    Work("linear, intercept", 3_140, "1", False, "WLS", 1 / 2.5),
    Work("linear, slope", 3_140, "escs", False, "WLS", 1 / 2.5),
    Work("linear, intercept", 500_000, "1", False, "glmm", 1),
    Work("linear, slope", 500_000, "escs", False, "glmm", 1),
    Work("logit, 13 nodes", 3_140, "1", True, "glmm", 3),
    Work("logit, 13 nodes", 50_000, "1", True, "glmm", 5),
    Work("logit, slope, 13 × 13 nodes", 3_140, "escs", True, "glmm", 8),
]


def timed(call: Callable[[], Any], least: int = 3) -> tuple[float, Any]:
    times: list[float] = []
    while sum(times) < SECONDS or len(times) < least:
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_r(peer: str, data: pd.DataFrame, formula: str, logit: bool) -> tuple[float, float] | None:
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(f"{folder}/data.csv", index=False)
        arguments = [peer, f"{folder}/data.csv", formula, "binomial" if logit else "gaussian", "13"]
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), *arguments, str(SECONDS)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode == 3:
        return None
    done.check_returncode()
    seconds, coefficient = map(float, done.stdout.split()[-2:])
    return seconds, coefficient


def compare(work: Work) -> dict[str, str]:
    data, left = workload(work.rows), f"{'passed' if work.logit else 'score'} ~ {FIXED}"
    formula, family = f"{left} + ({work.effects}|school)", "binomial" if work.logit else "gaussian"
    ours, weighted = timed(lambda: wemixpy.mix(formula, data, WEIGHTS, family=family))
    plain = wemixpy.mix(formula, data, family=family)

    def by_glmm() -> float:
        # Its extra tables are switched off, since we do not make them either.
        options = {"nagq": 13} if work.logit else {"reml": False, "satterthwaite": False}
        fit = glmm.fit(data, formula, family, anova_test="Wald", **options)
        return float(fit.beta[list(fit.names).index("escs")])

    def by_mixedlm() -> float:
        model = smf.mixedlm(left, data, groups="school", re_formula=f"~{work.effects}")
        return float(model.fit(reml=False).params["escs"])

    def by_wls() -> Any:
        model = smf.wls(left, data, weights=data.w_student)
        return model.fit(cov_type="cluster", cov_kwds={"groups": data.school}).bse

    peers: dict[str, Any] = {"glmm": timed(by_glmm)}
    # lme4 has no quadrature for slopes.
    peers["lme4"] = (
        None if work.logit and work.effects != "1" else in_r("lme4", data, formula, work.logit)
    )
    peers["MixedLM"] = None if work.logit or work.rows > 10_000 else timed(by_mixedlm, least=1)
    peers["WeMix"] = in_r("WeMix", data, formula, work.logit) if work.rows < 10_000 else None
    for name, found in peers.items():
        own = weighted if name == "WeMix" else plain
        if found and not abs(found[1] - own.params["escs"]) < AGREEMENT * own.bse["escs"]:
            raise SystemExit(f"{name} disagrees on {work}: {found[1]} and {own.params['escs']}")
    peers["WLS"] = None if work.logit else timed(by_wls)
    ratio = peers[work.peer][0] / ours
    return {
        "model": work.label,
        "rows": f"{work.rows:,}",
        "wemixpy": f"{ours:.3g}",
        **{name: f"{found[0]:.3g}" if found else "–" for name, found in peers.items()},
        "peer's time / ours": f"{work.peer} {ratio:.1f}",
        "target": f"{work.target:.2g}, {'met' if ratio >= work.target else 'MISSED'}",
    }


def import_cost() -> str:
    """With compiled bytecode, as an installed package has."""
    code = "import time, formulaic; t = time.time(); import wemixpy; print(time.time() - t)"
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        runs = [subprocess.check_output([sys.executable, "-c", code], env=env) for _ in range(5)]
    return f"`import wemixpy` adds {min(map(float, runs)):.2f} s to importing formulaic."


def refit_cost(path: Path | None) -> str:
    """Five plausible values by 80 replicates, against one plain call."""
    if path is None:
        data, label = wemixpy.datasets.simulate_survey(schools=160, students=25).sample, "simulated"
        formula, weights = "{} ~ escs + sex + (1|school)", ["w_student", "w_school"]
        values, pattern = [f"pv{k}math" for k in range(1, 6)], "^w_rep"
    else:
        data, label = pd.read_csv(path), "PISA 2003, the Netherlands"
        formula, weights = "{} ~ ESCS + ST03Q01 + (1|SCHOOLID)", ["W_FSTUWT", "SCWEIGHT"]
        values, pattern = [f"PV{k}MATH" for k in range(1, 6)], "^W_FSTR"
    survey = {"plausible_values": {"math": values}, "design": wemixpy.ReplicateDesign(pattern)}
    plain, fit = timed(
        lambda: wemixpy.mix(formula.format(values[0]), data, weights, scaling="size")
    )
    full, _ = timed(
        lambda: wemixpy.mix(
            formula.format("math"), data, weights, scaling="size", progress=False, **survey
        )
    )
    return (
        f"Five plausible values with 80 replicates each ({label}, {fit.nobs:,} rows, one process) "
        f"take {full:.2g} s, which is {full / plain:.0f} times one plain call ({plain:.2g} s)."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pisa2003", type=Path, help="a CSV of PISA 2003 for the refits")
    parser.add_argument("--write", action="store_true", help="put the table into the docs")
    parser.add_argument("--import-only", action="store_true", help="time just the import")
    args = parser.parse_args()
    publish("performance.md", "import", import_cost(), args.write)
    if args.import_only:
        return
    warnings.simplefilter("ignore")
    table = pd.DataFrame(map(compare, WORK))
    table = table.loc[:, np.any(table != "–", axis=0)]
    parts = [markdown(table), refit_cost(args.pisa2003), hardware("glmm", "statsmodels") + "."]
    publish("performance.md", "speed", "\n\n".join(parts), args.write)


if __name__ == "__main__":
    main()
