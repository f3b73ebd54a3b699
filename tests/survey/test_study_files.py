"""The studies' files as they come: linked, merged, cut down, or read with their labels."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit

from wemixpy import (
    DataWarning,
    InputError,
    StratifiedDesign,
    Study,
    datasets,
    describe,
    mix,
    mix_by,
)

VALUES = [f"BSMMAT0{k}" for k in range(1, 6)]
MODEL = "math ~ resources + (1|IDSCHOOL)"


@pytest.fixture(scope="module")
def _timss():
    data = datasets.simulate_study("timss").query("JKZONE <= 12")
    within = data.TOTWGT / data.WGTFAC1 / data.WGTFAC2
    return data.assign(IDSTUD=range(len(data)), WGTFAC3=within, WGTADJ3=1.0)


@pytest.fixture
def timss(_timss):
    return _timss.copy()


def mean_score(data, columns=VALUES):
    return np.average(data[columns].mean(axis=1), weights=data.TOTWGT)


def mean_by_study(data, name="math", study="timss", **options):
    return describe(data, name, study=study, **options)["mean"].item()


def test_a_teacher_linked_file_needs_its_own_weight(timss):
    teachers = 1 + 2 * (timss.resources > 0)
    linked = timss.assign(MATWGT=timss.TOTWGT / teachers).loc[timss.index.repeat(teachers)]
    for call in (lambda: mean_by_study(linked), lambda: mix(MODEL, linked, study="timss")):
        with pytest.raises(InputError, match="counts some students several times.*'MATWGT'"):
            call()
    assert mean_by_study(linked, weight="MATWGT") == pytest.approx(mean_score(timss))
    with pytest.warns(DataWarning, match="counts some students several times"):
        mean_by_study(linked.drop(columns="MATWGT"))
    with pytest.warns(DataWarning, match="counts some students several times.*'MATWGT'"):
        mean_by_study(linked, weight="TOTWGT")
    with pytest.raises(InputError, match="counts some students several times"):
        mean_by_study(linked.drop(columns="IDSTUD"))


def test_stacked_cycles_are_not_taken_for_a_linked_file(timss):
    both = pd.concat([timss, timss.assign(TOTWGT=timss.TOTWGT * 1.1)])
    assert mean_by_study(both) == pytest.approx(mean_score(timss))


@pytest.mark.parametrize(
    ("study", "stem", "name"),
    [
        ("timss", "MsMMat0", "math"),
        ("timss", "PSPPHY0", "physics"),
        ("timss", "MSMALG0", "MSMALG"),
        ("timss", "ASSSCI2", "ASSSCI2"),
        ("timss", "BSMMAT1", "math"),
        ("pirls", "ASERSI0", "ASERSI"),
    ],
)
def test_the_scales_of_the_related_studies(timss, study, stem, name):
    renamed = timss.rename(columns=lambda column: column.replace("BSMMAT0", stem))
    assert mean_by_study(renamed, name, study) == pytest.approx(mean_score(timss))


def test_two_years_of_a_longitudinal_file_are_not_pooled(timss):
    years = {f"BSMMAT{y}{k}": timss[f"BSMMAT0{k}"] + 40 * y for y in (1, 2) for k in range(1, 6)}
    data = timss.drop(columns=VALUES).assign(**years)
    assert mean_by_study(data, "BSMMAT2") == pytest.approx(mean_score(timss) + 80)
    for name, absent in (("math", []), ("BSMMAT", []), ("math", list(years)[2:7])):
        with pytest.raises(InputError, match="several sets"):
            mean_by_study(data.drop(columns=absent), name)


def test_a_class_weight_without_the_factor_that_early_cycles_lack(timss):
    formula, options = (
        "BSMMAT01 ~ 1 + (1|IDSCHOOL/IDCLASS)",
        {"study": "timss", "cov_type": "stata"},
    )
    early = timss.drop(columns="WGTADJ2")
    assert_same_fit(mix(formula, early, **options), mix(formula, timss, **options))
    with pytest.raises(InputError, match="lacks the weight for the groups of 'IDCLASS'"):
        mix(formula, early.assign(TOTWGT=early.TOTWGT * 1.2), **options)  # it was left out


@pytest.mark.slow
def test_columns_that_a_merge_gave_a_suffix(timss):
    merged = timss.merge(timss[["IDSTUD", "JKZONE", "JKREP", "TOTWGT", *VALUES]], on="IDSTUD")
    assert_same_fit(mix(MODEL, merged, study="timss"), mix(MODEL, timss, study="timss"))
    with pytest.warns(DataWarning, match="lacks the columns.*'JKREP_x', 'JKREP_y'"):
        mix(MODEL, merged.assign(JKREP_y=1 - merged.JKREP_y), study="timss")


@pytest.mark.slow
def test_suffixed_columns_keep_their_rank_and_their_set(timss):
    twins = {"TOTWGT": np.float32(timss.TOTWGT), "IDCLASS": 0, "JKZONE": timss.JKZONE}
    others = timss[["IDSTUD", *VALUES[:2]]].assign(**twins, JKCZONE=timss.JKZONE // 2)
    merged = timss.merge(others, on="IDSTUD")
    assert_same_fit(mix(MODEL, merged, study="timss"), mix(MODEL, timss, study="timss"))


@pytest.mark.parametrize("absent", [VALUES[3:], VALUES[:1], VALUES[2:3]])
def test_too_few_plausible_values(timss, absent):
    with pytest.warns(DataWarning, match="lacks some plausible values"):
        mean_by_study(timss.drop(columns=absent))


def test_absent_and_empty_plausible_values(timss):
    with pytest.raises(InputError, match="but the data has only 'BSMMAT01'"):
        mean_by_study(timss.drop(columns=VALUES[1:]))
    with pytest.raises(InputError, match="but the data has none of them"):
        mean_by_study(timss, "science")
    both = pd.concat([timss, timss.assign(IDCNTRY=2, **dict.fromkeys(VALUES, np.nan))])
    with pytest.warns(DataWarning, match="For IDCNTRY '2'.*are empty in these rows"):
        mix_by("IDCNTRY", MODEL, both, study="timss", cov_type="stata")


def test_a_stem_may_end_in_a_digit(timss):
    data = timss.rename(columns=lambda column: column.replace("BSMMAT0", "RRPS2"))
    study = Study("NAEP", "TOTWGT", {"IDSCHOOL": "WGTFAC1"}, plausible_values={"s": r"RRPS2\d"})
    assert mean_by_study(data, "s", study) == pytest.approx(mean_score(timss))


def test_restarting_ids_are_refused_whoever_chose_the_weights(timss):
    both = pd.concat([timss, timss.assign(IDCNTRY=2)])
    with pytest.raises(InputError, match="start afresh in each 'IDCNTRY'"):
        mix(MODEL, both, ["TOTWGT", None], study="timss")
    with pytest.raises(InputError, match=r"restart, write \(1\|IDCNTRY:IDSCHOOL\)"):
        mix("BSMMAT01 ~ 1 + (1|IDSCHOOL)", both, design=StratifiedDesign("IDCNTRY"))


def test_a_design_without_psus_takes_the_study_s_schools(timss):
    found, wanted = (
        describe(timss, "math", study="timss", design=StratifiedDesign("JKZONE", psu))
        for psu in (None, "IDSCHOOL")
    )
    pd.testing.assert_frame_equal(found, wanted)


@pytest.mark.slow
def test_a_subset_may_name_a_study_s_score(timss):
    means = [mean_score(timss[timss[column] < 450], [column]) for column in VALUES]
    assert mean_by_study(timss, subset="math < 450") == pytest.approx(np.mean(means))
    fit = mix("resources ~ 1 + (1|IDSCHOOL)", timss, study="timss", subset="math < 450")
    assert [one.nobs for one in fit.fits] == [(timss[column] < 450).sum() for column in VALUES]


@pytest.mark.parametrize(
    "call",
    [
        lambda data: mix("math ~ 1 + (1|CNTSCHID)", data),
        lambda data: mix("ESCS ~ 1 + (1|CNTSCHID)", data, subset="math > 400"),
        lambda data: describe(data, "PVMATH"),
        lambda data: describe(data[["PV1MATH", "ESCS"]], "math"),
    ],
)
def test_no_hint_at_a_single_plausible_value(call):
    with pytest.raises(InputError, match="To pool the plausible values") as caught:
        call(datasets.simulate_study("pisa"))
    assert "Did you mean" not in str(caught.value)


def test_numbers_that_were_read_as_categories(timss):
    read = timss.astype(dict.fromkeys([*VALUES, "TOTWGT", "resources"], "category"))
    assert mean_by_study(read) == pytest.approx(mean_score(timss))
    with pytest.raises(InputError, match="convert_categoricals=False"):
        mix(MODEL, read, study="timss")
    read["books"] = pd.Categorical.from_codes(read.IDSTUD % 3, [0, 25, 100], ordered=True)
    with pytest.warns(DataWarning, match="ranks 1, 2, 3.*convert_categoricals=False"):
        mix("BSMMAT01 ~ as.numeric(books) + (1|IDSCHOOL)", timss.assign(books=read.books))


@pytest.mark.parametrize(("separator", "hint"), [(";", "sep=';'"), ("\t", r"sep='\\t'")])
def test_a_file_that_was_not_split_into_columns(sleep, separator, hint):
    data = pd.read_csv(io.StringIO(sleep.to_csv(sep=separator, index=False)))
    with pytest.raises(InputError, match=hint):
        mix("Reaction ~ Days + (1|Subject)", data)
    with pytest.raises(InputError, match=hint):
        describe(data, "math", study="timss")


def test_psus_whose_ids_restart_in_each_country_are_refused(timss):
    both = pd.concat([timss, timss.assign(IDCNTRY=2)], ignore_index=True)
    options = {"study": "timss", "design": StratifiedDesign(psu="IDSCHOOL")}
    with pytest.raises(InputError, match="start afresh"):
        describe(both, "resources", **options)
    with pytest.raises(InputError, match="start afresh"):
        mix("resources ~ 1 + (1|IDCNTRY:IDSCHOOL)", both, **options)
    design = StratifiedDesign("IDCNTRY", "IDSCHOOL")
    table = describe(both, "resources", study="timss", design=design)
    assert table.df.item() == 2 * (timss.IDSCHOOL.nunique() - 1)


def test_replicate_weights_under_other_names_are_pointed_out():
    pisa = datasets.simulate_study("pisa")
    pisa = pisa.rename(columns=lambda name: f"{name}_stu" if "URWT" in name else name)
    with pytest.warns(DataWarning, match="W_FSTURWT1_stu.*own names back"):
        mix("ESCS ~ 1 + (1|CNTSCHID)", pisa, study="pisa")
