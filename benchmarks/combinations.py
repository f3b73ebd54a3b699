"""Ask every question of rows that hold every pair of features, as tests/combinations lists them.

    python benchmarks/combinations.py [--rows PATTERN] [--questions PATTERN] [--seed 0] [--jobs -1]

A pattern is a regular expression, such as "family=ordinal.*design=fay" or "^parts". The exit status
is 1 if any answer is wrong, or is a refusal that is not listed as intended.
"""

import argparse
import re
import sys
import time
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from combinations.checks import check_row, failures  # noqa: E402
from combinations.questions import QUESTIONS  # noqa: E402
from combinations.rows import all_rows, describe_row  # noqa: E402


def timed(row: dict[str, str], questions: list[str], seed: int) -> tuple[list, float]:
    start = time.process_time()
    return check_row(row, questions, seed), time.process_time() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", default="")
    parser.add_argument("--questions", default="")
    parser.add_argument("--seed", type=int, default=0, help="of the data")
    parser.add_argument("--jobs", type=int, default=-1)
    asked = parser.parse_args()
    rows = [row for row in all_rows() if re.search(asked.rows, describe_row(row))]
    questions = [name for name in QUESTIONS if re.search(asked.questions, name)]
    if not rows or not questions:
        parser.error("no row or no question matches")

    work = (delayed(timed)(row, questions, asked.seed) for row in rows)
    results = Parallel(asked.jobs, return_as="generator")(work)
    verdicts: Counter[str] = Counter()
    for row, (outcomes, seconds) in zip(rows, results, strict=True):
        verdicts.update(outcome.verdict for outcome in outcomes)
        print(
            f"{describe_row(row)} ({seconds:.1f} s)", *failures(outcomes), sep="\n    ", flush=True
        )
    print(f"{len(rows)} rows and {len(questions)} questions: {dict(verdicts)}")
    return int(verdicts["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
