"""The three meanings of "the same label"."""

import datetime

import pandas as pd
import pytest

from wemixpy._same_label import label_text, level_for, look_alike_key, positions_by_value, value_key

KEYS = {"exact": label_text, "same value": value_key, "look-alike": look_alike_key}


@pytest.mark.parametrize(
    ("one", "other", "strictest"),
    [
        (1.0, "1", "exact"),
        (12, "0012", "same value"),
        (100000, "1e+05", "same value"),
        (True, "TRUE", "same value"),
        (datetime.date(2021, 6, 2), pd.Timestamp("2021-06-02"), "same value"),
        ("Male", "male.", "look-alike"),
        ("C001", "c1", "look-alike"),
        ("1.1", "1.10", None),
        ("1.1", "1.01", None),
        ("1 11", "11 1", None),
        (2**60, 2**60 + 1, None),
    ],
)
def test_each_key_is_looser_than_the_one_before(one, other, strictest):
    equal = [name for name, key in KEYS.items() if key(one) == key(other)]
    assert equal == (list(KEYS)[list(KEYS).index(strictest) :] if strictest else [])


def test_a_match_by_value_must_be_the_only_one():
    assert positions_by_value([1, 2, "01", 3], ["01", "001", "02"]).tolist() == [-1, 2, 0, -1]


def test_a_constant_in_quotes_is_taken_at_its_word():
    levels = ["03", "2.50"]
    assert [level_for(c, levels) for c in (3, "3", 2.5, "03 ")] == ["03", None, "2.50", "03"]
