"""Rows stay with their weights in any kind of frame, and a derived fit can be made again."""

import copy
import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same_fit

from wemixpy import (
    DataWarning,
    InputError,
    ReplicateDesign,
    StratifiedDesign,
    compare_weightings,
    describe,
    mix,
    mix_by,
)

MODEL = "math ~ escs + (1|school)"
WEIGHTS = ["w_student", "w_school"]
VALUES = {"score": ["pv1math", "pv2math", "pv3math"]}
BY_SCHOOL = StratifiedDesign(psu="school")


@pytest.fixture
def data(sample):
    kept = sample.filter(regex="^(?!w_rep)").drop(columns=["sex", "interest"])
    return kept.assign(side=np.where(sample.stratum % 2, "east", "west"))


def restless_polars(frame):
    """Its rows come in another order at each collection, as after a join."""
    seeds = itertools.count()

    def shuffled(rows):
        return rows.sample(fraction=1, shuffle=True, seed=next(seeds))

    return pl.from_pandas(frame).lazy().map_batches(shuffled, streamable=False)


def restless_dask(frame, keep_labels=False):
    seeds = itertools.count()

    def shuffled(rows):
        return rows.sample(frac=1, random_state=next(seeds), ignore_index=not keep_labels)

    return dd.from_pandas(frame, npartitions=1).map_partitions(shuffled, meta=frame[:0])


def stream(frame):
    return pa.Table.from_pandas(frame).to_reader(max_chunksize=100)


@pytest.mark.parametrize("kind", [restless_polars, restless_dask, stream])
def test_a_frame_that_cannot_be_read_twice_is_collected_once(data, kind):
    fits = mix_by("side", MODEL, kind(data), WEIGHTS, subset="escs > -1")
    for side, rows in data.groupby("side"):
        alone = mix(MODEL, rows, WEIGHTS, subset="escs > -1")
        assert_same_fit(fits[side], alone)
        assert_same_fit(fits[side].update(". ~ . + private"), alone.update(". ~ . + private"))
    means, wanted = (mix(MODEL, f, WEIGHTS).marginal_means(over="side") for f in (kind(data), data))
    pd.testing.assert_frame_equal(means, wanted, rtol=1e-5)


@pytest.mark.parametrize("kind", [restless_polars, restless_dask])
@pytest.mark.parametrize("form", [np.asarray, pd.Series])
def test_values_from_outside_are_refused_if_the_rows_have_no_order(data, kind, form):
    with pytest.raises(InputError, match="another order each time.*Make it a column"):
        mix(MODEL, kind(data), [form(data.w_student), "w_school"])


def test_values_from_outside_go_by_position_if_the_order_is_certain(data):
    for lazy in (pl.from_pandas(data).lazy(), dd.from_pandas(data, npartitions=3)):
        fit = mix(MODEL, lazy, [data.w_student.to_numpy(), data.w_school])
        assert_same_fit(fit, mix(MODEL, data, WEIGHTS))


def test_a_series_goes_by_the_labels_of_a_dask_frame(data):
    wanted = mix(MODEL, data, WEIGHTS)
    restless = restless_dask(data, keep_labels=True)
    for lazy in (restless, dd.from_pandas(data, npartitions=3)):
        assert_same_fit(mix(MODEL, lazy, [data.w_student[::-1], lazy.w_school * 1]), wanted)


def test_an_update_sees_a_column_that_was_added_to_a_dask_frame(data):
    lazy = dd.from_pandas(data, npartitions=2)
    fit = mix(MODEL, lazy, WEIGHTS)
    lazy["square"] = lazy.escs**2
    wanted = mix("math ~ escs + I(escs^2) + (1|school)", data, WEIGHTS)
    assert_same_fit(fit.update(". ~ . + square"), wanted)


def imputations(data):
    """They differ in a predictor, in the column of the parts, and in the order of their rows."""
    rng, frames = np.random.default_rng(4), []
    for k in range(3):
        is_imputed = data.index % 4 == 0
        frame = data.assign(
            escs=data.escs + is_imputed * rng.normal(size=len(data)),
            owner=np.where(is_imputed, rng.random(len(data)) < 0.5, data.index % 3 == 0),
        )
        frames.append(frame.sample(frac=1, random_state=k) if k else frame)
    return frames


def test_the_parts_of_imputed_frames_are_cut_frame_by_frame(data):
    frames, weights = imputations(data), [data.w_student, data.w_school]
    design = StratifiedDesign("stratum", fpc=pd.Series(100, data.index))
    fits = mix_by("owner", MODEL, frames, weights, design=design, subset="escs < 1")
    for frame, found in zip(frames, fits[True].fits, strict=True):
        options = {"design": StratifiedDesign("stratum", fpc=100), "subset": "escs < 1"}
        alone = mix(MODEL, frame[frame.owner], WEIGHTS, **options)
        assert_same_fit(found, alone)
        assert_same_fit(found.update(". ~ . + private"), alone.update(". ~ . + private"))


def test_the_parts_of_imputed_polars_frames_know_their_rows_again(data):
    frames = [frame.sort_index() for frame in imputations(data)]
    fits = mix_by("owner", MODEL, list(map(pl.from_pandas, frames)), WEIGHTS)
    wanted = mix_by("owner", MODEL, frames, WEIGHTS)
    pd.testing.assert_series_equal(fits[True].fittedvalues, wanted[True].fittedvalues)


def test_a_part_cuts_the_weight_that_its_replicates_go_with(sample):
    design = ReplicateDesign("^w_rep", weight=sample.w_student.to_numpy())
    found = mix_by("sex", MODEL, sample, [None, "w_school"], design=design)["male"]
    design = ReplicateDesign("^w_rep", weight="w_student")
    assert_same_fit(
        found, mix(MODEL, sample[sample.sex == "male"], [None, "w_school"], design=design)
    )


def test_a_design_s_array_is_refused_for_frames_in_different_orders(data):
    design = StratifiedDesign("stratum", fpc=50 + data.stratum.to_numpy())
    with pytest.raises(InputError, match="`fpc` has an array"):
        mix(MODEL, imputations(data), WEIGHTS, design=design)


def test_a_subset_is_taken_under_each_plausible_value(data):
    fit = mix(MODEL, data, WEIGHTS, plausible_values=VALUES, subset="score > 450")
    table = describe(data, "escs", "w_student", plausible_values=VALUES, subset="score > 450")
    means = []
    for column, found in zip(VALUES["score"], fit.fits, strict=True):
        assert_same_fit(found, mix(MODEL, data, WEIGHTS, subset=f"{column} > 450"))
        rows = data[data[column] > 450]
        means.append(np.average(rows.escs, weights=rows.w_student))
    assert table["mean"].item() == pytest.approx(np.mean(means))
    assert len(fit.null_model().fits) == len(fit.update(". ~ . + private").fits) == 3
    assert_same_fit(fit.update(subset=None), mix(MODEL, data, WEIGHTS))


def test_describe_reads_each_imputed_frame_s_own_rows_and_weights(data):
    frames = [f.assign(w=f.w_student * (1 + f.owner)) for f in imputations(data)]
    options = {"design": BY_SCHOOL, "subset": "owner", "by": "side"}
    table = describe(frames, "escs", "w", **options)
    each = [describe(frame, "escs", "w", **options) for frame in frames]
    means, errors = (np.array([t[name] for t in each]) for name in ("mean", "std_error"))
    np.testing.assert_allclose(table["mean"], means.mean(axis=0))
    rubin = np.mean(errors**2, axis=0) + (1 + 1 / 3) * means.var(axis=0, ddof=1)
    np.testing.assert_allclose(table.std_error, np.sqrt(rubin))


def test_the_fit_to_one_plausible_value_is_updated_alone(data):
    second = mix("score ~ escs + (1|school)", data, WEIGHTS, plausible_values=VALUES).fits[1]
    assert second.call.endswith(".fits[1]")
    wanted = mix("pv2math ~ escs + private + (1|school)", data, WEIGHTS)
    assert_same_fit(second.update(". ~ . + private"), wanted)
    assert_same_fit(second.null_model().update(". ~ escs + private + ."), wanted)
    assert len(second.update(plausible_values=VALUES).fits) == 3


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_null_model_keeps_its_parent_s_rows(data):
    data["escs"] = data.escs.where(data.index % 5 > 0)
    null, complete = mix(MODEL, data, WEIGHTS).null_model(), data.dropna()
    assert_same_fit(null.update(), null)
    assert_same_fit(
        null.update(". ~ . + private"), mix("math ~ private + (1|school)", complete, WEIGHTS)
    )
    assert list(null.marginal_means(over="side").index) == ["east", "west"]
    assert null.update(data=data).nobs == len(data)


@pytest.mark.parametrize("name", ["unweighted", "unscaled", "size", "effective"])
def test_each_weighting_can_be_made_again(sample, name):
    options = {"center_grand": "escs", "design": ReplicateDesign("^w_rep")}
    fit = compare_weightings(MODEL, sample, WEIGHTS, **options).fits[name]
    assert_same_fit(fit.update(), fit)
    assert_same_fit(
        fit.update(scaling="size"), mix(MODEL, sample, WEIGHTS, scaling="size", **options)
    )
    assert ("pseudo" in fit.summary().as_text()) == (name != "unweighted")


def test_the_unweighted_fit_can_gain_a_level(sample):
    fit = compare_weightings(MODEL, sample, WEIGHTS).fits["unweighted"]
    assert fit.call.startswith("compare_weightings(") and fit.call.endswith(".fits['unweighted']")
    assert_same_fit(fit.update("+ (1|zone)"), mix(f"{MODEL} + (1|zone)", sample))


def test_a_deep_copy_keeps_its_data(data):
    fit = copy.deepcopy(mix(MODEL, data, WEIGHTS))
    assert_same_fit(fit.update(". ~ . - escs"), mix("math ~ 1 + (1|school)", data, WEIGHTS))


def test_a_query_gets_its_remarks_from_the_whole_data(data):
    fits = mix_by("side", MODEL, data, subset="side == 'east' or escs > 0")
    assert fits["east"].nobs == (data.side == "east").sum()
    with pytest.warns(DataWarning, match="keeps every row"):
        mix_by("side", MODEL, data, subset="escs > -99")
    with pytest.warns(DataWarning, match="keeps every row"):
        fits["east"].update(subset="escs > -99")


def test_dates_in_the_formula_label_their_subpopulations(data):
    data["day"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(data.index % 3, "D")
    means = mix("math ~ as.numeric(day) + (1|school)", data).marginal_means(over="day")
    assert list(means.index) == list(pd.date_range("2024-03-01", periods=3))


@pytest.mark.parametrize("kind", [restless_polars, stream])
def test_new_rows_are_collected_once_for_all_data_sets(data, kind):
    fit = mix("score ~ escs + (1|school)", data, plausible_values=VALUES)
    for figures in (fit.predict, lambda new: fit.get_prediction(new).predicted_mean):
        np.testing.assert_allclose(np.sort(figures(kind(data))), np.sort(figures(data)))


def test_rows_with_one_label_keep_their_own_fitted_values(data):
    frames = [frame.sort_index() for frame in imputations(data)]
    wanted = mix(MODEL, frames, subset="escs > 0").fittedvalues
    found = mix(MODEL, [f.set_axis(f.index % 7) for f in frames], subset="escs > 0").fittedvalues
    pd.testing.assert_series_equal(found, wanted.set_axis(wanted.index % 7))


def test_a_part_of_a_dask_frame_keeps_its_labels(data):
    part = mix_by("side", MODEL, dd.from_pandas(data, npartitions=2), WEIGHTS)["west"]
    weight = data.w_student[data.side == "west"].sort_values()
    assert_same_fit(part.update(weights=[weight, "w_school"]), part)


@pytest.mark.parametrize("argument", ["weights", "subset", "design"])
def test_an_update_keeps_an_array_only_for_rows_in_the_same_order(data, argument):
    options = {
        "weights": {"weights": [data.w_student.to_numpy(), "w_school"]},
        "subset": {"subset": (data.escs > 0).to_numpy()},
        "design": {"design": StratifiedDesign("stratum", fpc=data.stratum.to_numpy() / 10)},
    }[argument]
    fit = mix(MODEL, data, **options)
    shuffled = data.sample(frac=1, random_state=0)
    with pytest.raises(InputError, match=f"Pass `{argument}` again"):
        fit.update(data=shuffled)
    with pytest.warns(DataWarning, match="another order"):
        fit.update(data=data.sort_values(["school", "escs"]))
    assert_same_fit(fit.update(data=data.assign(school=-data.school)), fit)


def test_an_update_matches_a_series_to_reordered_rows(data):
    fit = mix(MODEL, data, [data.w_student, "w_school"], subset=data.escs > 0)
    assert_same_fit(fit.update(data=data.sample(frac=1, random_state=0)), fit)
