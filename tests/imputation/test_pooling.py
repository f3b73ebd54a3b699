"""Data sets are pooled only if they belong together, and new rows are used as they are given."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit

from wemixpy import DataWarning, InputError, mix

VALUES = [f"pv{k}math" for k in range(1, 6)]
MODEL = "math ~ escs + (1|school)"


@pytest.mark.parametrize("name", ["score", "math", "pv1math"])
def test_new_rows_for_a_plausible_predictor(sample, name):
    fit = mix(f"escs ~ {name} + (1|school)", sample, plausible_values={name: VALUES})
    singles = [mix(f"escs ~ {column} + (1|school)", sample) for column in VALUES]
    intercept, slope = np.mean([single.params.to_numpy() for single in singles], axis=0)
    rows, given = sample[:3], np.array([300.0, 500.0, 700.0])
    everywhere = dict.fromkeys([name, *VALUES], given)
    for new in (rows.assign(**{name: given}), {name: given}, rows.assign(**everywhere)):
        np.testing.assert_allclose(fit.predict(new, effects="zero"), intercept + slope * given)
    averaged = np.mean([single.fittedvalues for single in singles], axis=0)
    np.testing.assert_allclose(fit.predict(sample[::-2]), averaged[::-2])
    edited = rows.assign(**{name: given, "pv2math": 1.0})
    if name in sample:
        with pytest.warns(DataWarning, match="the plausible values were used"):
            fit.predict(edited)
    else:
        np.testing.assert_allclose(fit.predict(edited, effects="zero"), intercept + slope * given)
    with pytest.warns(DataWarning, match=f"'{name}' alone was used"):
        fit.predict(edited.drop(columns="pv3math"))
    with pytest.raises(InputError, match=f"needs a column '{name}'"):
        fit.predict(rows[["school", "pv2math"]])


def test_two_sets_out_of_step(sample):
    rng, formula = np.random.default_rng(0), "math ~ read + (1|school)"
    read = [f"pv{k}read" for k in range(8, 13)]
    for one, other, letter in zip(VALUES, read, "abcde", strict=True):
        sample[other] = sample[letter] = sample[one] + rng.normal(0, 30, len(sample))

    def fit(columns):
        return mix(formula, sample, plausible_values={"math": np.array(VALUES), "read": columns})

    assert_same_fit(fit(set(read)), fit(list("abcde")))
    with pytest.warns(DataWarning, match="'pv10read', but belongs with 'pv8read'"):
        fit(sorted(read))


OTHER_ROWS = {
    "'school' differs": lambda d: d.sample(frac=1, random_state=0, ignore_index=True),
    "500 rows": lambda d: d[:500],
    "indexes differ": lambda d: d.set_axis(d.index + 600),
}


@pytest.mark.parametrize("cause", OTHER_ROWS)
def test_frames_that_are_not_one_sample(sample, cause):
    other = OTHER_ROWS[cause](sample.assign(math=sample.pv2math))
    with pytest.warns(DataWarning, match=f"data set 2 do not line up.*({cause})"):
        mix(MODEL, [sample, other])


def test_imputations_line_up_by_their_labels(sample):
    rng = np.random.default_rng(0)
    frames = [
        sample.assign(math=sample[v], escs=sample.escs.mask(sample.index % 2 == 0, drawn))
        for v, drawn in zip(VALUES, rng.normal(size=(5, 600)), strict=True)
    ]
    fit = mix(MODEL, frames, subset="escs > -1")
    frames[1] = frames[1].sample(frac=1, random_state=0)
    shuffled = mix(MODEL, frames, subset="escs > -1")
    np.testing.assert_allclose(shuffled.fittedvalues.sort_index(), fit.fittedvalues.sort_index())


def test_a_sum_of_plausible_values(sample):
    sample[[f"t{k}" for k in range(5)]] = sample[VALUES]
    for outcome in ("pv1math + pv2math", "I((pv1math + pv2math) / 2)"):
        with pytest.warns(DataWarning, match=r"plausible_values=\{'score': \['"):
            mix(f"{outcome} ~ escs + (1|school)", sample)
    assert mix("t0 + t1 ~ escs + (1|school)", sample).nobs == 600


def test_an_array_cannot_follow_reordered_frames(sample):
    frames, mask = [sample, sample.sort_values("escs")], sample.escs > 0
    assert_same_fit(mix(MODEL, frames, subset=mask), mix(MODEL, [sample, sample], subset=mask))
    with pytest.raises(InputError, match="`subset` has an array.*data set 2"):
        mix(MODEL, frames, subset=mask.to_numpy())
    with pytest.raises(InputError, match="`weights` has an array"):
        mix(MODEL, frames, [1.0 + mask.to_numpy(), None])


def imputed(data, seed, share):
    """The same cells in every frame are drawn anew."""
    rng, school = np.random.default_rng(seed), pd.factorize(data.school)[0]
    gaps = np.arange(len(data)) % 10 < 10 * share
    return data.assign(
        math=data[VALUES[seed]],
        escs=data.escs.mask(gaps, rng.normal(size=len(data))),
        b=(data.escs > 0).astype(int).mask(gaps, rng.integers(2, size=len(data))),
        s=np.where(school % 10 < 10 * share, rng.normal(size=60)[school], np.sin(school)),
        f=pd.Categorical.from_codes(np.arange(len(data)) % 3, ["lo", "mid", "hi"]),
    )


WIDE = "math ~ escs + b + s + as.numeric(f) + (1|school)"


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_honest_imputations_are_quiet(sample, share):
    assert mix(WIDE, [imputed(sample, seed, share) for seed in range(5)]).nobs == 600


def test_breaks_that_move_with_the_imputations(sample):
    frames = [imputed(sample, seed, 0.9) for seed in range(2)]
    with pytest.raises(InputError, match="Give fixed breaks.*labels="):
        mix("math ~ cut(escs, 3) + (1|school)", frames)
    assert mix("math ~ cut(escs, 3, labels=c('a', 'b', 'c')) + (1|school)", frames).nobs == 600
