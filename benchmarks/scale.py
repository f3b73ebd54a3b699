"""Time and memory on large data, and the refusals past the stated limits.

    python benchmarks/scale.py [--write]

Each row runs in a process of its own, on Linux.
"""

import argparse
import multiprocessing
import re
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
from _common import hardware, markdown, publish
from _workloads import FIXED, WEIGHTS, workload

import wemixpy

MEMORY_CAP, SECONDS_CAP = 3 * 2**30, 20
PISA = "(1|school) + (1|country)"
FITS = [
    *[
        ("linear, slope", rows, "score", "(escs|school)", None)
        for rows in (500_000, 1_500_000, 5_000_000)
    ],
    *[
        ("logit, 13 nodes", rows, "passed", "(1|school)", 13)
        for rows in (500_000, 1_500_000, 5_000_000)
    ],
    ("linear, 24,000 schools in 60 countries", 600_000, "score", PISA, None),
    ("logit, 7 nodes, 24,000 schools in 60 countries", 600_000, "passed", PISA, 7),
]
REFUSALS = {
    "a formula of 10 million characters": ("escs + " * 1_430_000 + "sex", None),
    "5,000 nested parentheses": ("(" * 5000 + "escs" + ")" * 5000, None),
    "a product of 60 terms": ("*".join(f"I(escs + {k})" for k in range(60)), None),
    "a factor with a level for each row": ("factor(escs)", None),
    "an interaction of 900 by 900 levels": ("factor(school %% 900):factor(school %/% 24)", None),
    "a polynomial of degree 10^9": ("poly(escs, 1000000000)", None),
    "25 nodes for 5 random effects": ("escs + (0 + likes|school)", 25),
}


def megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measure(label: str, rows: int, outcome: str, terms: str, nodes: int | None) -> dict[str, str]:
    data = workload(rows, countries=60 * (terms == PISA))
    weights = WEIGHTS + [None] * (terms == PISA)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak of making the data
    start = time.perf_counter()
    family = "binomial" if nodes else None
    fit = wemixpy.mix(f"{outcome} ~ {FIXED} + {terms}", data, weights, nQuad=nodes, family=family)
    seconds = time.perf_counter() - start
    assert fit.converged
    return {
        "model": label,
        "rows": f"{rows:,}",
        "seconds": f"{seconds:.2f}",
        "µs a row": f"{1e6 * seconds / rows:.1f}",
        "peak MB": f"{megabytes('VmHWM'):,.0f}",
    }


def refuse(label: str, terms: str, nodes: int | None) -> dict[str, str]:
    data = workload(500_000)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS_CAP, SECONDS_CAP))
    start = time.perf_counter()
    try:
        wemixpy.mix(f"passed ~ {terms} + (1|school)", data, family="binomial", nQuad=nodes)
    except wemixpy.InputError:
        return {"refused, on 500,000 rows": label, "seconds": f"{time.perf_counter() - start:.2f}"}
    raise AssertionError(f"{label} was not refused")


def alone(function: Any, *arguments: Any) -> dict[str, str]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the tables into the docs")
    write = parser.parse_args().write
    fits = pd.DataFrame(alone(measure, *row) for row in FITS)
    refusals = pd.DataFrame(alone(refuse, label, *row) for label, row in REFUSALS.items())
    publish(
        "performance.md",
        "scale",
        f"{markdown(fits)}\n\n{markdown(refusals)}\n\n{hardware()}.",
        write,
    )


if __name__ == "__main__":
    main()
