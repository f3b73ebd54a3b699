"""mix_by: one fit for each part, and their average."""

import pickle
import re

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same_fit
from matplotlib import pyplot
from scipy import stats

from wemixpy import DataWarning, InputError, ReplicateDesign, mix, mix_by, model_table

WEIGHTS = ["w_student", "w_school"]
FORMULA = "math ~ escs + (1|school)"


@pytest.fixture
def countries(sample):
    sample["country"] = np.array(["North", "South", "West"])[sample.zone % 3]
    return sample.assign(school=sample.groupby("country").school.rank(method="dense"))


def test_the_average_is_the_oecd_s(countries):
    options = {
        "design": ReplicateDesign("^w_rep"),
        "plausible_values": {"math": ["pv1math", "pv2math"]},
    }
    fits = mix_by("country", FORMULA, countries, WEIGHTS, **options)
    each = {
        name: mix(FORMULA, part, WEIGHTS, **options) for name, part in countries.groupby("country")
    }
    assert list(fits) == list(each) and fits.failures == {}
    assert_same_fit(fits["West"], each["West"])
    rows = fits.tidy().query("term == 'escs' and country != 'West'")
    row = fits.average(["North", "South"]).set_index("term").loc["escs"]
    error = np.hypot(*rows.std_error) / 2
    df = (2 * error) ** 4 / (rows.std_error**4 / rows.df).sum()
    low = rows.estimate.mean() - stats.t.ppf(0.975, df) * error
    np.testing.assert_allclose(
        [row.std_error, row.df, row.conf_low, row.parts], [error, df, low, 2]
    )


@pytest.mark.parametrize("kind", [lambda frame: frame, pl.from_pandas, pa.table])
def test_frames_of_any_kind_with_arrays(countries, kind):
    weights, chosen = (
        [countries[name].to_numpy() for name in WEIGHTS],
        countries.escs.to_numpy() > -1,
    )
    fit = mix_by("country", FORMULA, kind(countries), weights, subset=chosen)["South"]
    expected = mix(FORMULA, countries[countries.country == "South"], WEIGHTS, subset="escs > -1")
    assert_same_fit(fit.update("+ sex"), expected.update("+ sex"))


def test_imputed_frames_with_arrays(countries):
    frames = [countries, countries.assign(escs=countries.escs + np.sin(countries.index) / 2)]
    weights = [countries[name].to_numpy() for name in WEIGHTS]
    fit = mix_by("country", FORMULA, frames, weights, subset="escs > -1")["South"].update("+ sex")
    for frame, found in zip(frames, fit.fits, strict=True):
        alone = mix(FORMULA, frame[frame.country == "South"], WEIGHTS, subset="escs > -1")
        assert_same_fit(found, alone.update("+ sex"))


@pytest.mark.slow
def test_workers_change_nothing(countries):
    one, two = (mix_by("country", FORMULA, countries, WEIGHTS, n_jobs=n) for n in (1, 2))
    assert one.tidy().equals(pickle.loads(pickle.dumps(two)).tidy())
    assert two["West"].marginal_means(over="sex").equals(one["West"].marginal_means(over="sex"))


def test_one_failure_does_not_lose_the_rest(countries):
    countries.loc[(countries.country == "West") | (countries.index % 7 == 0), "escs"] = np.nan
    with pytest.warns(DataWarning) as caught:
        fits = mix_by("country", FORMULA, countries, WEIGHTS)
    dropped, failed = (str(warning.message) for warning in caught)
    assert "'North': Dropped" in dropped and "Likewise for 'South'" in dropped
    assert "'West': There is no fit" in failed and "missing 'escs'" in fits.failures["West"]
    with pytest.warns(DataWarning, match="leaves out 'West'"):
        assert fits.average().parts[0] == 2
    with pytest.raises(KeyError, match="has no fit"):
        fits["West"]
    with pytest.raises(InputError, match="No part could be fitted.*Did you mean 'escs'"):
        mix_by("country", "math ~ esc + (1|school)", countries)


def test_parts_that_share_schools_have_no_average(sample):
    with pytest.raises(InputError, match=r"share top-level groups.*subset=.*over="):
        mix_by("sex", FORMULA, sample, WEIGHTS).average()
    with pytest.warns(DataWarning, match="independent=True or False"):
        mix_by("sex", FORMULA, sample).average()
    with pytest.raises(InputError, match="not independent"):
        mix_by("sex", FORMULA, sample, independent=False).average()
    assert len(mix_by("sex", FORMULA, sample, WEIGHTS, independent=True).average()) == 4


def test_parts_with_other_reference_levels_have_no_average(countries):
    data = countries[(countries.country != "West") | (countries.interest != "none")]
    with pytest.warns(DataWarning, match="'low' in 'West' but 'none' elsewhere"):
        fits = mix_by("country", "math ~ interest + (1|school)", data, WEIGHTS)
    with pytest.raises(InputError, match="reference level"):
        fits.average()


def test_the_forest_plot_and_the_table(countries):
    fits = mix_by("country", "passed ~ escs + (1|school)", countries, WEIGHTS, family="binomial")
    ax = fits.plot()
    slopes = sorted((fit.params.escs for fit in fits.values()), reverse=True)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), slopes)
    assert ax.get_yticklabels()[-1].get_text() == "Average"
    pyplot.close(ax.figure)
    assert model_table(fits).as_text().splitlines()[1].split() == list(fits)


def test_a_basis_that_each_part_learns_has_no_average(countries):
    with pytest.warns(DataWarning, match="another basis"):
        fits = mix_by("country", "math ~ poly(escs, 2) + (1|school)", countries, WEIGHTS)
    with pytest.raises(InputError, match="another basis"):
        fits.average()


def test_a_subset_can_leave_out_whole_parts(countries):
    fits = mix_by("country", FORMULA, countries, WEIGHTS, subset="country != 'West'")
    assert list(fits) == ["North", "South"] and not fits.failures


def test_a_query_on_a_summary_is_answered_within_each_part(countries):
    countries["escs"] += 100 * (countries.country == "West")
    fits = mix_by("country", FORMULA, countries, subset="escs > escs.mean()")
    above = countries.groupby("country").escs.agg(lambda x: (x > x.mean()).sum())
    assert {name: fit.nobs for name, fit in fits.items()} == above.to_dict()


def test_no_part_borrows_an_error_for_what_rests_on_one_group(countries):
    countries["few"] = countries.school <= np.where(countries.country == "West", 1, 6)
    with pytest.warns(DataWarning, match="rests on one group"):
        fits = mix_by("country", "math ~ few + (1|school)", countries, independent=True)
    with pytest.warns(DataWarning, match="has no standard error, since some part has none"):
        assert fits.average().std_error.isna().tolist() == [False, True, False, False]


def test_contrasts_of_other_levels_are_not_averaged(countries):
    data = countries[(countries.country != "West") | (countries.interest != "high")]
    with pytest.warns(DataWarning, match="cannot be compared"):
        fits = mix_by("country", "math ~ C(interest, Sum) + (1|school)", data, independent=True)
    with pytest.raises(InputError, match="'the levels none, low, some' in 'West'"):
        fits.average()


@pytest.mark.filterwarnings("ignore::wemixpy.DataWarning")
@pytest.mark.parametrize(
    ("formula", "options", "lacking", "shifted"),
    [
        ("math ~ sex * high + (1|school)", {}, "sex == 'female' and high == 1", ["high"]),
        ("math ~ escs + high + (1|school)", {}, "high == 0", ["Intercept"]),
        ("math ~ escs + high + (1|school)", {}, "high == 1", []),
        ("math ~ escs + (high|school)", {}, "high == 0", ["var(Intercept|school)"]),
        ("math ~ escs + (1|school)", {"dispformula": "~high"}, "high == 0", ["log_sd:Intercept"]),
        (
            "interest ~ escs + high + (1|school)",
            {"family": "ordinal"},
            "high == 0",
            ["none|low", "low|some", "some|high"],
        ),
    ],
)
def test_a_coefficient_that_takes_up_a_dropped_column_is_not_averaged(
    countries, formula, options, lacking, shifted
):
    data = countries.assign(high=(countries.escs > 0).astype(int))
    data = data.query(f"not (country == 'West' and {lacking})")
    fits = mix_by("country", formula, data, independent=True, **options)
    average = fits.average().set_index("term")
    parts = fits.tidy()
    parts = parts[~((parts.country == "West") & parts.term.isin(shifted))]
    expected = parts.groupby("term").estimate.mean()
    np.testing.assert_allclose(average.estimate, expected[average.index])
    if shifted:
        with pytest.warns(DataWarning, match=f"leaves out '{re.escape(shifted[0])}.*'West'"):
            fits.average()


def test_other_events_are_not_averaged(countries):
    event = np.where(countries.country == "West", "unsure", "yes")
    data = countries.assign(answer=np.where(countries.passed, event, "no"))
    with pytest.warns(DataWarning, match="different events"):
        fits = mix_by("country", "answer ~ escs + (1|school)", data, family="binomial")
    with pytest.raises(InputError, match="different events"):
        fits.average()


def test_a_part_that_is_updated_with_all_the_data_says_so(countries):
    west = mix_by("country", FORMULA, countries, WEIGHTS)["West"]
    assert_same_fit(west.update(data=countries.query("country == 'West'")), west)
    data = countries.assign(school=countries.country + countries.school.astype(str))
    with pytest.warns(DataWarning, match="fitted together"):
        west.null_model().update(data=data)
