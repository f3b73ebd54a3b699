"""What study= fills in."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit

from wemixpy import (
    DataWarning,
    InputError,
    JackknifeZones,
    ReplicateDesign,
    StratifiedDesign,
    Study,
    compare_weightings,
    datasets,
    describe,
    mix,
)

WEIGHTS = ["w_student", "w_school"]
FIVE = range(1, 6)
VALUES = {"math": [f"pv{k}math" for k in FIVE]}


def as_pisa(sample, school="CNTSCHID", weight="W_SCHGRNRABWT", replicate="W_FSTURWT", scale="MATH"):
    names = {"school": school, "w_school": weight, "w_student": "W_FSTUWT"}
    names |= {f"pv{k}math": f"PV{k}{scale}" for k in FIVE}
    names |= {f"w_rep{k}": f"{replicate}{k}" for k in range(80, 0, -1)}
    return sample[[*names, "escs", "passed", "stratum"]].rename(columns=names)


@pytest.fixture(scope="module")
def timss():
    data = datasets.simulate_survey(1, schools=30, students=6, stages=3).sample
    factors = {"WGTFAC1": data.w_school / 1.1, "WGTFAC2": data.w_classroom / data.w_school / 1.2}
    names = {"school": "IDSCHOOL", "classroom": "IDCLASS", "w_student": "TOTWGT", "zone": "JKZONE"}
    names |= {"half": "JKREP"} | {f"pv{k}math": f"BSMMAT0{k}" for k in FIVE}
    return (
        data.drop(columns="math").rename(columns=names).assign(**factors, WGTADJ1=1.1, WGTADJ2=1.2)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("math", ("CNTSCHID", "W_SCHGRNRABWT", "W_FSTURWT", "MATH")),
        ("science", ("SCHOOLID", "W_FSCHWT", "W_FSTR", "SCIE")),
        ("read", ("schoolid", "scweight", "w_fstr", "read")),
        ("MACC", ("SCHOOLID", "WNRSCHBW", "W_FSTR", "MACC")),
    ],
)
def test_every_cycle_of_pisa(sample, name, columns):
    found = mix(f"{name} ~ escs + (1|{columns[0]})", as_pisa(sample, *columns), study="PISA")
    options = {"scaling": "size", "design": ReplicateDesign("^w_rep"), "plausible_values": VALUES}
    assert_same_fit(found, mix("math ~ escs + (1|school)", sample, WEIGHTS, **options))
    text = " ".join(found.summary().as_text().split())
    assert all(words in text for words in (columns[1], "size", "80 replicate", f"PV5{columns[3]}"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "weights"),
    [
        ("(1|IDSCHOOL) + (1|IDCLASS)", ["TOTWGT", "w_classroom", "w_school"]),
        ("(1|IDSCHOOL/number)", ["TOTWGT", "w_classroom", "w_school"]),
        ("(1|IDCLASS)", ["TOTWGT", "w_classroom"]),
        ("(1|own_id)", ["TOTWGT", "w_school"]),
    ],
)
def test_the_levels_of_timss(timss, terms, weights):
    data = timss.assign(number=timss.IDCLASS % 4, own_id="s" + timss.IDSCHOOL.astype(str))
    options = {"design": JackknifeZones("JKZONE", "JKREP"), "scaling": "size"}
    options["plausible_values"] = {"math": [f"BSMMAT0{k}" for k in FIVE]}
    found = mix(f"math ~ escs + {terms}", data, study="timss")
    assert_same_fit(found, mix(f"math ~ escs + {terms}", data, weights, **options))


def test_pirls_in_describe(timss):
    data = timss.rename(columns=lambda name: name.replace("BSMMAT", "asrrea"))
    options = {"design": JackknifeZones("JKZONE", "JKREP")}
    options["plausible_values"] = {"read": [f"asrrea0{k}" for k in FIVE]}
    found = describe(data, ["read", "sex"], study="pirls")
    pd.testing.assert_frame_equal(found, describe(data, ["read", "sex"], "TOTWGT", **options))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"scaling": "none"}, {"scaling": None}),
        ({"method": "pairwise"}, {"scaling": None}),
        ({"method": "mlwin"}, {"scaling": None, "design": None}),
        ({"cov_type": "stata"}, {"design": None}),
        ({"cov_type": "small_sample"}, {}),
        ({"design": StratifiedDesign("stratum")}, {}),
        (
            {"weights": [None, "W_SCHGRNRABWT"]},
            {"design": ReplicateDesign("TURWT", weight="W_FSTUWT")},
        ),
    ],
    ids=str,
)
def test_explicit_arguments_win(sample, given, meant):
    call = ("PV1MATH ~ escs + (1|CNTSCHID)", as_pisa(sample))
    usual = {"weights": ["W_FSTUWT", "W_SCHGRNRABWT"], "scaling": "size"}
    usual["design"] = ReplicateDesign("TURWT")
    assert_same_fit(mix(*call, study="pisa", **given), mix(*call, **usual | given | meant))


def test_a_file_without_replicates(sample):
    data = as_pisa(sample).filter(regex="^(?!W_FSTURWT)")
    fit = mix("math ~ 1 + (1|CNTSCHID)", data, study="pisa")
    assert re.search(r"sandwich.*Note: The file lacks", fit.summary().as_text(), re.DOTALL)
    with pytest.warns(DataWarning, match="groups of 'CNTSCHID'"):
        table = describe(data, "escs", study="pisa")
    expected = describe(sample, "escs", "w_student", design=StratifiedDesign(psu="school"))
    pd.testing.assert_frame_equal(table, expected)
    assert (
        len(compare_weightings("math ~ 1 + (1|CNTSCHID)", data, study="pisa").fits["size"].fits)
        == 5
    )


@pytest.mark.slow
def test_countries_have_no_weight_and_restart_the_ids(sample):
    data = as_pisa(sample, "SCHOOLID").filter(regex="^(?!W_FSTURWT)").assign(CNT=sample.stratum)
    data["SCHOOLID"] = data.groupby("CNT").SCHOOLID.rank(method="dense")
    with pytest.raises(InputError, match=r"\(1\|CNT/SCHOOLID\)"):
        mix("math ~ 1 + (1|SCHOOLID)", data, study="pisa")
    with pytest.raises(InputError, match="start afresh"):
        mix("math ~ 1 + (1|copy)", data.assign(copy=data.SCHOOLID), study="pisa")
    with pytest.warns(DataWarning, match="joins different groups of 'CNT:SCHOOLID'"):
        mix("math ~ group_mean(escs, SCHOOLID) + (1|CNT:SCHOOLID)", data, study="pisa")
    fit = mix("math ~ 1 + (1|CNT/SCHOOLID)", data, study="pisa")
    np.testing.assert_allclose(fit.wgtStats["sum"].iloc[1:], [60, 5])
    assert mix("math ~ 1 + (1|SCHOOLID)", data, study="pisa", subset="CNT == 1").nobs == 120


def test_a_column_is_not_silently_taken_for_its_plausible_values(sample):
    with pytest.warns(DataWarning, match="'math' is a column"):
        fit = mix("math ~ 1 + (1|CNTSCHID)", as_pisa(sample).assign(math=sample.math), study="pisa")
    assert len(fit.fits) == 1


def test_a_study_of_one_s_own(sample):
    study = Study("Ours", "w_student", {"school": "w_school"}, StratifiedDesign("STRATUM"))
    options = {"scaling": "size", "design": StratifiedDesign("stratum")}
    call = ("passed ~ escs + (1|school)", sample)
    found = mix(*call, family="binomial", study=study)
    assert_same_fit(found, mix(*call, WEIGHTS, family="binomial", **options))


@pytest.mark.parametrize(
    ("group", "dropped", "study", "words"),
    [
        ("CNTSCHID", "W_SCHGRNRABWT", "pisa", "school questionnaire file"),
        ("CNTSCHID", "W_FSTUWT", "pisa", "no column 'W_FSTUWT'"),
        ("passed", "escs", "pisa", "no stage of sampling"),
        ("CNTSCHID", "escs", "tims", "Did you mean 'timss'"),
    ],
)
def test_errors(sample, group, dropped, study, words):
    with pytest.raises(InputError, match=words):
        mix(f"math ~ 1 + (1|{group})", as_pisa(sample).drop(columns=dropped), study=study)


def test_stacked_cycles_use_their_own_columns(sample):
    old = as_pisa(sample, weight="W_FSCHWT").assign(cycle=1)
    later = {f"PV{k + 5}MATH": sample[f"pv{k}math"] + 1 for k in FIVE}
    both = pd.concat([old, as_pisa(sample).assign(cycle=2, **later)])
    fit = mix("math ~ 1 + (1|CNTSCHID)", both, study="pisa", subset="cycle == 1")
    assert len(fit.fits) == 5 and fit.nobs == len(old)
    with pytest.warns(DataWarning, match="only some of its 10"):
        assert describe(both, "math", study="pisa").missing["math"] == len(old)


def test_an_incomplete_set_of_replicates_is_noticed(sample):
    with pytest.warns(DataWarning, match="79 of PISA's 80"):
        describe(as_pisa(sample).drop(columns="W_FSTURWT80"), "math", study="pisa")


def test_classes_without_zones_are_clustered_by_school(timss):
    fit = mix("math ~ 1 + (1|IDCLASS)", timss.drop(columns="JKZONE"), study="timss")
    assert fit.df_resid == 29
