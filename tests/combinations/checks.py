"""Ask a row's questions, and say where the answers differ from the expected ones."""

import traceback
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import dask
import numpy as np
import pandas as pd

from wemixpy import ConvergenceWarning, DataWarning, InputError

from .axes import call_of
from .questions import QUESTIONS
from .refusals import FIT, is_intended

# Two searches end a little apart, and errors come from differences of gradients.
RELATIVE = 1e-3
ABSOLUTE = 1e-5


class Outcome(NamedTuple):
    question: str
    verdict: str  # "agreed", "refused" as intended, or "failed"
    detail: str = ""


def assert_agree(found, expected, where="answer"):
    if isinstance(expected, Mapping):
        assert list(found) == list(expected), f"{where}: {list(found)} for {list(expected)}"
        for key in expected:
            assert_agree(found[key], expected[key], f"{where}[{key!r}]")
    elif isinstance(expected, pd.DataFrame):
        assert_agree(dict(found.items()), dict(expected.items()), where)
    elif isinstance(expected, pd.Series):
        assert_agree(list(map(str, found.index)), list(map(str, expected.index)), f"{where}.index")
        assert_agree(found.to_numpy(), expected.to_numpy(), where)
    else:
        found, expected = np.ravel(found), np.ravel(expected)
        assert len(found) == len(expected), f"{where}: {len(found)} values for {len(expected)}"
        if expected.dtype.kind in "fiu":
            same = np.isclose(found.astype(float), expected, RELATIVE, ABSOLUTE, equal_nan=True)
        else:
            same = (found == expected) | (pd.isna(found) & pd.isna(expected))
        assert same.all(), f"{where}: {found[~same][:4]} for {expected[~same][:4]}"


def ask(row, call, question):
    try:
        assert_agree(*QUESTIONS[question](call))
    except InputError as error:
        verdict = "refused" if is_intended(row, question, error) else "failed"
        return Outcome(question, verdict, f"InputError: {error}")
    except AssertionError as error:
        return Outcome(question, "failed", str(error))
    except Exception as error:  # a crash must not hide the other questions
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Outcome(question, "failed", f"{error!r} at {place.filename}:{place.lineno}")
    return Outcome(question, "agreed")


def check_row(row, questions=QUESTIONS, seed=0):
    """An outcome for each question, or only for the first if there is no fit to ask."""
    call = call_of(row, seed)
    with warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        first = ask(row, call, FIT)
        if first.verdict != "agreed":
            return [first]
        return [first, *(ask(row, call, question) for question in questions if question != FIT)]


def failures(outcomes):
    return [f"{o.question}: {o.detail}" for o in outcomes if o.verdict == "failed"]
