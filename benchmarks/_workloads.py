"""Data for the speed and memory benchmarks: 9 fixed effects, and 20 to 25 rows a group."""

import numpy as np
import pandas as pd

FIXED = "likes + shortage + sex + escs"
WEIGHTS = ["w_student", "w_school"]


def workload(rows: int, countries: int = 0, shuffled: bool = False) -> pd.DataFrame:
    """Rows come sorted by school, as survey files do. With countries, a school has 25 rows."""
    rng = np.random.default_rng(rows)
    sizes = np.full(rows // 25, 25) if countries else rng.integers(20, 26, rows // 20)
    school = np.arange(len(sizes)).repeat(sizes)[:rows]
    count = school[-1] + 1
    likes, shortage = rng.integers(0, 4, rows), rng.integers(0, 4, count)[school]
    sex, escs = rng.integers(0, 2, rows), rng.normal(size=rows)
    intercept, slope = rng.multivariate_normal([0, 0], [[0.6, 0.1], [0.1, 0.16]], count).T
    eta = 0.3 - 0.2 * likes - 0.15 * shortage + 0.2 * sex + (0.5 + slope[school]) * escs
    eta += intercept[school]
    data = pd.DataFrame({"school": school, "escs": escs})
    data["w_school"] = rng.lognormal(4, 0.6, count)[school]
    data["w_student"] = data.w_school * rng.uniform(1, 3, rows)
    if countries:
        data["country"] = school * countries // count
        eta += rng.normal(0, 0.7, countries)[data.country]
    for name, codes in {"likes": likes, "shortage": shortage, "sex": sex}.items():
        data[name] = pd.Categorical.from_codes(codes, list("abcd")[: codes.max() + 1])
    data["score"] = 500 + 45 * eta + rng.normal(0, 72, rows)
    data["passed"] = (eta + rng.logistic(size=rows) > 0).astype(int)
    return data.sample(frac=1, random_state=0) if shuffled else data
