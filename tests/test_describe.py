"""Weighted descriptive tables."""

import numpy as np
import pandas as pd
import pytest
from helpers import peer_figures

from wemixpy import (
    DataWarning,
    InputError,
    JackknifeZones,
    ReplicateDesign,
    StratifiedDesign,
    describe,
)

SCHOOLS = StratifiedDesign(psu="school")


@pytest.mark.parametrize(
    ("case", "design"),
    [
        ("rows", None),
        ("strata", StratifiedDesign("stratum", "psu", "population")),
        ("fay", ReplicateDesign("^rep", "fay", 0.3)),
        ("zones", JackknifeZones("zone", "half", both_halves=False)),
    ],
)
def test_equals_r_survey(pupils, case, design):
    figures, school = peer_figures()["survey"], pupils.school
    data = pupils.assign(total=pupils.w1 * pupils.w3, population=10 * pupils.stratum)
    data = data.assign(half=school % 2, zone=(school + 1) // 2)
    data["y"] = data.y.mask((data.k == 1) & (data.z > 3))
    for k, factors in enumerate(np.transpose(figures["factors"]["fay"])):
        data[f"rep{k}"] = data.total * factors[school - 1]
    table = describe(data, ["y", "f"], "total", by="flag", design=design, subset="school > 4")
    for flag, expected in zip([False, True], figures["described"][case], strict=True):
        found, rows = table.loc[flag], data[(data.flag == flag) & (school > 4)]
        assert found.index.tolist() == ["y", "f[a]", "f[b]", "f[c]"]
        np.testing.assert_allclose(found["mean"], expected["mean"])
        np.testing.assert_allclose(found.std_error, expected["se"], rtol=1e-6)
        assert found.sd["y"] == pytest.approx(expected["sd"])
        assert found.sd_error["y"] == pytest.approx(expected["sd_error"])
        assert found.df["f[a]"] == expected["df"]
        assert found.n.tolist() == [rows.y.count(), *rows.f.value_counts().sort_index()]
        assert found.missing.tolist() == [rows.y.isna().sum(), 0, 0, 0]


def test_without_weights_it_is_pandas(pupils):
    row = describe(pupils, "y").loc["y"]
    np.testing.assert_allclose(
        row[["mean", "std_error", "sd"]], pupils.y.agg(["mean", "sem", "std"])
    )


def test_plausible_values_and_imputed_frames_follow_rubin(sample):
    columns = ["pv1math", "pv2math", "pv3math"]
    each = describe(sample, columns, "w_student", design=SCHOOLS)
    variance = (each.std_error**2).mean() + 4 / 3 * each["mean"].var()
    expected = [each["mean"].mean(), np.sqrt(variance), each.sd.mean()]
    for data, values in [
        (sample, {"math": columns}),
        ([sample.assign(math=sample[name]) for name in columns], None),
    ]:
        table = describe(
            data, ["math", "escs"], "w_student", design=SCHOOLS, plausible_values=values
        )
        np.testing.assert_allclose(table.loc["math", ["mean", "std_error", "sd"]], expected)


def test_a_single_psu_has_no_error(sample):
    table = describe(sample, "escs", "w_student", by="school", design=SCHOOLS)
    assert table["mean"].notna().all() and table.std_error.isna().all()


def test_many_subpopulations_are_taken_in_blocks(pupils, monkeypatch):
    whole = describe(pupils, "y", "w", by=["k", "f"])
    monkeypatch.setattr("wemixpy._descriptives._BLOCK_CELLS", 2 * len(pupils))
    pd.testing.assert_frame_equal(describe(pupils, "y", "w", by=["k", "f"]), whole)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("w", np.nan, "Dropped 9 of"), ("f", None, "Left out 9 rows"), ("y", 9999, "9999")],
)
def test_what_is_left_out_or_doubtful_is_said(pupils, column, value, words):
    pupils.loc[::60, column] = value
    with pytest.warns(DataWarning, match=words):
        describe(pupils, "y", "w", by="f")


def test_bad_columns(pupils):
    with pytest.raises(InputError, match="Did you mean 'flag'"):
        describe(pupils, "Flag")
    with pytest.raises(InputError, match="a list of names"):
        describe(pupils, [])
