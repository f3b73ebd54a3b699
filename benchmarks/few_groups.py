"""Coverage of the intervals of figures that only a few of the groups inform.

python benchmarks/few_groups.py [--samples 1000] [--write]
"""

import argparse
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from _common import markdown, publish
from joblib import Parallel, delayed

from wemixpy import mix

SCHOOLS, STUDENTS, FEW = 60, 10, 3


class Case(NamedTuple):
    figure: str
    cov_type: str
    estimate: Callable[[np.random.Generator, str], pd.Series]  # a row of a table of results
    truth: float


def schools(rng: np.random.Generator) -> pd.DataFrame:
    """`few` marks the first schools, and has no effect. `z` is a predictor of schools."""
    school = np.arange(SCHOOLS).repeat(STUDENTS)
    data = pd.DataFrame({"school": school, "few": 1 * (school < FEW)})
    data["x"], data["z"] = rng.normal(size=len(data)), rng.normal(size=SCHOOLS)[school]
    data["eta"] = 0.5 * data.x + rng.normal(0, 0.5, SCHOOLS)[school]
    return data.assign(y=data.eta + rng.normal(size=len(data)))


def class_variance(rng: np.random.Generator, cov_type: str) -> pd.Series:
    """Only the first schools have a second class."""
    school = np.append(np.arange(SCHOOLS), np.arange(FEW))
    room = np.arange(len(school)).repeat(STUDENTS)
    effects = rng.normal(0, 0.5**0.5, SCHOOLS)[school] + rng.normal(0, 0.5**0.5, len(school))
    data = {"room": room, "school": school[room], "y": effects[room] + rng.normal(size=len(room))}
    fit = mix("y ~ 1 + (1|room) + (1|school)", data, cov_type=cov_type)
    return fit.tidy().set_index("term").loc["var(Intercept|room)"]


def dispersion(rng: np.random.Generator, cov_type: str) -> pd.Series:
    fit = mix("y ~ x + (1|school)", schools(rng), dispformula="~ few", cov_type=cov_type)
    return fit.tidy().set_index("term").loc["log_sd:few"]


def mean_over_few(formula: str, slope: float) -> Callable[[np.random.Generator, str], pd.Series]:
    """`slope` is that of z, and so says how much the schools' mean predictions differ."""

    def estimate(rng: np.random.Generator, cov_type: str) -> pd.Series:
        data = schools(rng)
        data["y"] += slope * data.z
        return mix(formula, data, cov_type=cov_type).marginal_means(over="few").loc[1]

    return estimate


MEANS = {
    "mean over them, with a strong predictor of schools": mean_over_few(
        "y ~ x + z + (1|school)", 2
    ),
    "mean over them, with a weak one": mean_over_few("y ~ x + z + (1|school)", 0.2),
    "mean over them, with a coefficient of their own": mean_over_few("y ~ x + few + (1|school)", 0),
}
CASES = [
    Case("variance between classes", "small_sample", class_variance, 0.5),
    Case("`dispformula` term", "small_sample", dispersion, 0.0),
    *(Case(name, kind, f, 0.0) for name, f in MEANS.items() for kind in ("wemix", "small_sample")),
]


def one_sample(case: Case, seed: int) -> tuple[bool, float]:
    """Whether the interval covers, which one that does not exist fails to; and its df."""
    warnings.simplefilter("ignore")
    row = case.estimate(np.random.default_rng(seed), case.cov_type)
    return row.conf_low <= case.truth <= row.conf_high, row.df


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--write", action="store_true", help="put the table into the docs")
    args = parser.parse_args()
    rows = []
    for case in CASES:
        samples = Parallel(-1)(delayed(one_sample)(case, seed) for seed in range(args.samples))
        covers, df = np.transpose(samples)
        rows.append([case.figure, case.cov_type, f"{np.median(df):.1f}", f"{covers.mean():.1%}"])
        print(*rows[-1], flush=True)
    table = pd.DataFrame(rows, columns=["figure", "cov_type", "median df", "coverage"])
    text = f"{markdown(table)}\n\n{args.samples:,} samples a row."
    publish("validation.md", "few groups", text, args.write)


if __name__ == "__main__":
    main()
