"""The quick selection. `benchmarks/combinations.py` runs all the rows."""

import pytest

from .axes import AXES
from .checks import check_row, failures
from .questions import QUESTIONS, SLOW
from .refusals import FIT, REFUSALS
from .rows import SIMPLEST, all_pairs, all_rows, describe_row, each_value_once, lone_rows, pairs_in

ESTIMATORS = ["family", "cov_type", "method"]  # most of their values make a fit slow
SAMPLES = each_value_once([axis for axis in AXES if axis not in ESTIMATORS])
QUICK = [name for name in QUESTIONS if name not in SLOW]
TURNS = 4


def assert_passes(row, questions):
    if wrong := failures(check_row(row, questions)):
        pytest.fail("\n".join([f"In the row {describe_row(row)}", *wrong]), pytrace=False)


def slow_questions(turn):
    """Rows take turns at them. Those with the same first word share their fits, so go together."""
    topics = list(dict.fromkeys(name.split("_")[0] for name in SLOW))[turn % TURNS :: TURNS]
    return [name for name in SLOW if name.split("_")[0] in topics]


@pytest.mark.slow
@pytest.mark.parametrize("row", SAMPLES, ids=describe_row)
def test_every_way_to_hand_over_a_sample(row):
    assert_passes(row, QUICK + slow_questions(SAMPLES.index(row)))


@pytest.mark.slow
@pytest.mark.parametrize("row", each_value_once([*ESTIMATORS, "names"]), ids=describe_row)
def test_every_estimator(row):
    assert_passes(row, QUICK)


@pytest.mark.parametrize(
    "row", [lone_rows([r.when])[-1] for r in REFUSALS if r.questions == FIT], ids=describe_row
)
def test_a_call_that_may_be_refused_is_refused_or_right(row):
    assert_passes(row, ["tidy"])


def test_the_rows_hold_every_pair():
    assert not set(all_pairs()).difference(*map(pairs_in, all_rows()))


def test_a_wrong_answer_and_an_unlisted_refusal_fail_without_hiding_others(monkeypatch):
    monkeypatch.setitem(QUESTIONS, "wrong", lambda call: ({"a": [1, 2]}, {"a": [1, 2.01]}))
    monkeypatch.setitem(QUESTIONS, "refused", lambda call: call.fit.odds_ratios())
    monkeypatch.setitem(QUESTIONS, "crash", lambda call: 1 / 0)
    outcomes = check_row(SIMPLEST, ["wrong", "refused", "crash", "tidy"])
    assert [o.verdict for o in outcomes] == ["agreed", "failed", "failed", "failed", "agreed"]
