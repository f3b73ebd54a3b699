"""The refusals that are intended. Any other error fails a row."""

import re
from typing import NamedTuple

from .axes import AXES

FIT = "fit"  # the question that all others wait for


class Refusal(NamedTuple):
    questions: str  # a pattern for their whole names
    when: dict  # for each axis that matters, its values
    message: str  # a pattern

    def applies_to(self, row):
        return all(row.get(axis) in values for axis, values in self.when.items())


def but(axis, *values):
    return [value for value in AXES[axis] if value not in values]


GAUSSIAN = ["gaussian", "unequal variances"]
SCALED = but("scaling", "none")
APART = ["imputations in other orders"]
DASK = ["dask", "merged dask"]
REFITTING = ["jackknife", "small_sample"]
UNMATCHED = r"\b(position|order|matched)\b"

REFUSALS = [
    Refusal(FIT, {"method": ["mlwin"], "family": but("family", *GAUSSIAN)}, "Gaussian models only"),
    Refusal(FIT, {"method": ["mlwin"], "family": ["unequal variances"]}, "no `dispformula`"),
    Refusal(FIT, {"method": ["mlwin"], "scaling": SCALED}, "its own scaling"),
    Refusal(FIT, {"method": ["mlwin"], "design": ["fay", "zones"]}, "cannot take a replicate"),
    Refusal(FIT, {"method": ["mlwin"], "cov_type": REFITTING}, "cannot take a replicate"),
    Refusal(FIT, {"method": ["pairwise"], "scaling": SCALED}, "takes no `scaling`"),
    Refusal(FIT, {"method": ["pairwise"], "cov_type": ["model"]}, "no model-based errors"),
    Refusal(FIT, {"cov_type": ["model"], "design": but("design", "none")}, "exclude each other"),
    Refusal(FIT, {"cov_type": ["jackknife"], "design": ["fay", "zones"]}, "exclude each other"),
    Refusal(FIT, {"family": ["multinomial"], "terms": ["offset"]}, "offset"),
    Refusal(FIT, {"data sets": APART, "weights": ["arrays"]}, UNMATCHED),
    Refusal(FIT, {"data sets": APART, "subset": ["array"]}, UNMATCHED),
    Refusal(FIT, {"data sets": APART, "design": ["strata, fpc as array"]}, UNMATCHED),
    Refusal(FIT, {"frame": DASK, "weights": ["series"]}, UNMATCHED),
    Refusal(FIT, {"frame": DASK, "subset": ["series"]}, UNMATCHED),
    Refusal("influence", {"method": ["mlwin"]}, "the weight 0"),
    Refusal("weightings.*", {"method": ["mlwin", "pairwise"]}, "compare_weightings"),
    Refusal("weightings.*", {"cov_type": ["model"]}, "compare_weightings"),
]


def is_intended(row, question, error):
    return any(
        refusal.applies_to(row)
        and re.fullmatch(refusal.questions, question)
        and re.search(refusal.message, str(error))
        for refusal in REFUSALS
    )
