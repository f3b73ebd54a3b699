"""A PISA-like survey, drawn from a finite population by informative sampling.

`simulate_study` gives the same sample under the column names of PISA or TIMSS.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import FloatArray, IntArray, ratio
from .._errors import InputError, check_choice, check_count

# The sizes and effects in this file are our own choices, made to look like PISA's.
_STRATA = 5
_REPLICATES = 80  # as in PISA
_RELIABILITY = 0.9  # the share of the residual variance that the plausible values have in common
_CLASSES = 4  # in a school, with three stages
_RESIDUAL_SD = 70.0  # of `math`; with the schools' 40 it gives an ICC of a quarter
# The ranges of the log of a unit's measure of size: with its rank in the outcome, and at random.
# Together they let a stage's weights differ by a factor of up to 9.
_SIZE_BY_OUTCOME = 1.6
_SIZE_AT_RANDOM = 0.6


@dataclass(frozen=True, eq=False)
class Survey:
    """A simulated survey.

    Attributes
    ----------
    sample : pandas.DataFrame
        The students drawn, with their weights and design columns.
    population : pandas.DataFrame
        Every student, without weights.
    truth : dict
        For each outcome, the parameters that generated it, named as in ``Fit.tidy()``.
    """

    sample: pd.DataFrame
    population: pd.DataFrame
    truth: dict[str, pd.Series]


def simulate_survey(
    seed: int = 0,
    *,
    schools: int = 150,
    students: int = 20,
    stages: int = 2,
    informative: float = 1.0,
    slope_sd: float = 0.0,
) -> Survey:
    """Simulate a population of schools, and draw a sample from it.

    One school in ten is drawn within five strata; with three stages, two of its four classes; and
    then about one student in four. Good schools and strong students are the more likely to be
    drawn, so a fit without weights is biased.

    Parameters
    ----------
    seed : int
    schools : int
        The number drawn, a multiple of 10.
    students : int
        The number drawn in each school, or with three stages in each class.
    stages : {2, 3}
    informative : float
        How strongly selection depends on the outcome. At 0 the weights vary, but carry nothing.
    slope_sd : float
        The standard deviation over schools of the effect of ``escs`` on ``math``.

    Returns
    -------
    Survey
        Its sample has these columns:

        - ``school``, with three stages ``classroom``, and the predictors ``escs``, ``sex`` and
          ``private``;
        - the outcomes ``math`` (normal), ``passed`` (logit), ``interest`` (ordinal) and
          ``absences`` (negative binomial), and plausible values ``pv1math`` to ``pv5math``;
        - total weights ``w_student``, ``w_classroom`` and ``w_school``;
        - ``stratum``, ``zone``, ``half``, and Fay replicates ``w_rep1`` to ``w_rep80`` (rho 0.5).

    Examples
    --------
    >>> survey = simulate_survey(seed=1, schools=50, students=10)
    >>> len(survey.sample), float(survey.truth["math"]["escs"])
    (500, 30.0)
    """
    if stages not in (2, 3) or schools < 10 or schools % 10 or students < 1:
        raise InputError("`stages` must be 2 or 3, `schools` a multiple of 10, `students` above 0.")
    rng = np.random.default_rng(seed)
    # The population has ten times the schools drawn, and four times the students in each class.
    # With two stages a school is a single class. `schools` is a multiple of 10 for pairs in five
    # strata.
    shape = (10 * schools, _CLASSES if stages == 3 else 1, 4 * students)
    columns, effects, truth = _population(rng, shape, slope_sd)
    # The measures of size for each stage's draw. Ranks bound the weights, as in real designs.
    sizes = []
    for effect in effects:
        # ndtr turns a normal effect into its rank from 0 to 1, here centred on the median.
        by_outcome = _SIZE_BY_OUTCOME * informative * (special.ndtr(effect) - 0.5)
        sizes.append(np.exp(by_outcome + _SIZE_AT_RANDOM * rng.random(effect.shape)))

    # Draw schools within strata, then classes, then students, which is the order of `sizes`.
    per_stratum = shape[0] // _STRATA
    school, w_school = _draw(rng, sizes[0].reshape(_STRATA, -1), schools // _STRATA)
    school = (school + per_stratum * np.arange(_STRATA)[:, None]).ravel()
    w_school = w_school.ravel()
    classroom, w_class = _draw(rng, sizes[1][school, :, 0], 2 if stages == 3 else 1)
    student_sizes = sizes[2][school[:, None], classroom].reshape(-1, shape[2])
    student, w_student = _draw(rng, student_sizes, students)
    rows = (school[:, None] * shape[1] + classroom).reshape(-1, 1) * shape[2] + student
    w_class = w_class * w_school[:, None]

    # The rows drawn, with their plausible values, weights, zones and replicates.
    population = pd.DataFrame({"stratum": columns["school"] // per_stratum + 1, **columns})
    population[["school", "classroom"]] += 1
    if stages == 2:
        population = population.drop(columns="classroom")
    sample = population.iloc[rows.ravel()].reset_index(drop=True)
    place = np.arange(schools).repeat(len(sample) // schools)
    # Like `math`, a plausible value is the student's common part of the residual plus its own
    # noise.
    common = effects[2].ravel()[rows.ravel()]
    base = sample.pop("_expected") + _RESIDUAL_SD * np.sqrt(_RELIABILITY) * common
    noise = _RESIDUAL_SD * np.sqrt(1 - _RELIABILITY) * rng.normal(size=(5, len(sample)))
    added = {f"pv{k + 1}math": base + noise[k] for k in range(5)}
    added["w_student"] = total = (w_student * w_class.reshape(-1, 1)).ravel()
    if stages == 3:
        added["w_classroom"] = w_class.ravel().repeat(students)
    added |= {"w_school": w_school[place], "zone": place // 2 + 1, "half": place % 2}
    # Successive schools pair into zones. Each zone takes a column of signs, skipping the constant
    # first and starting over after 79, and its halves take opposite signs. Fay's rho = 0.5 then
    # gives the factors 1.5 and 0.5.
    signs = _hadamard()[:, 1 + place // 2 % (_REPLICATES - 1)] * (2 * (place % 2) - 1)
    added |= {f"w_rep{k + 1}": total * (1 + sign / 2) for k, sign in enumerate(signs)}
    sample = pd.concat([sample, pd.DataFrame(added)], axis=1)
    return Survey(sample, population.drop(columns="_expected"), truth)


def _population(
    rng: np.random.Generator, shape: tuple[int, int, int], slope_sd: float
) -> tuple[dict[str, FloatArray], list[FloatArray], dict[str, pd.Series]]:
    """The columns, the standard normal effects of each stage, and the true parameters.

    Arrays have the axes of `shape`: schools, classes in a school, and students in a class.

    The effects are those of the schools, the classes and the students, for whom it is the part of
    the residual that the plausible values share. `_expected` is `math` without its residual.
    """
    school, slope = rng.normal(size=(2, shape[0], 1, 1))
    classroom = rng.normal(size=(*shape[:2], 1)) * (shape[1] > 1)
    common, unique, escs = rng.normal(size=(3, *shape))
    # 0.8^2 + 0.6^2 = 1, so escs has variance 1, of which 36% lies between schools.
    escs = 0.8 * escs + 0.6 * rng.normal(size=school.shape)
    male = rng.random(shape) < 0.5
    private = rng.random(school.shape) < 0.25
    residual = np.sqrt(_RELIABILITY) * common + np.sqrt(1 - _RELIABILITY) * unique
    truth = {}

    def predictor(
        name: str, fixed: list[float], sds: list[float], rest: dict[str, float]
    ) -> FloatArray:
        """An outcome's linear predictor; `sds` are the classes' and the schools'. Notes `truth`."""
        values = dict(zip(["Intercept", "escs", "sex[T.male]", "private"], fixed, strict=True))
        values |= {"var(Intercept|classroom)": sds[0] ** 2} if shape[1] > 1 else {}
        truth[name] = pd.Series({**values, "var(Intercept|school)": sds[1] ** 2, **rest})
        eta = fixed[0] + fixed[1] * escs + fixed[2] * male + fixed[3] * private
        return eta + sds[0] * classroom + sds[1] * school

    slopes = {"var(escs|school)": slope_sd**2} if slope_sd else {}
    expected = predictor(
        "math", [490, 30, 10, 20], [25, 40], {**slopes, "Residual": _RESIDUAL_SD**2}
    )
    expected = expected + slope_sd * slope * escs
    logistic = special.log_ndtr(residual) - special.log_ndtr(-residual)  # at the same quantile
    passed = predictor("passed", [0, 0.7, 0.2, 0.4], [0.5, 0.9], {}) + logistic > 0
    cuts = {"none|low": -1.5, "low|some": 0.0, "some|high": 1.5}
    latent = predictor("interest", [0, 0.4, -0.3, 0], [0.4, 0.6], cuts) + rng.logistic(size=shape)
    truth["interest"] = truth["interest"].drop("Intercept")
    # The negative SDs give good schools and classes fewer absences.
    rate = np.exp(predictor("absences", [0.5, -0.3, 0.1, -0.2], [-0.2, -0.4], {"alpha": 0.5}))
    interest = np.digitize(latent.ravel(), list(cuts.values()))
    ids = np.indices(shape[:2])[..., None]
    flat = {"school": ids[0], "classroom": ids[0] * shape[1] + ids[1], "escs": escs}
    columns = {name: np.broadcast_to(values, shape).ravel() for name, values in flat.items()}
    columns |= {
        "sex": pd.Categorical.from_codes(male.ravel().astype(int), ["female", "male"]),
        "private": np.broadcast_to(private, shape).ravel().astype(int),
        "math": (expected + _RESIDUAL_SD * residual).ravel(),
        "passed": passed.ravel().astype(int),
        "interest": pd.Categorical.from_codes(interest, ["none", "low", "some", "high"], True),
        # Of size 2 = 1 / alpha, and with the mean `rate`.
        "absences": rng.negative_binomial(2, 2 / (2 + rate)).ravel(),
        "_expected": expected.ravel(),
    }
    return columns, [school, classroom, common], truth


def _draw(rng: np.random.Generator, sizes: FloatArray, count: int) -> tuple[IntArray, FloatArray]:
    """From each row, `count` units with probability proportional to size, and their weights.

    `sizes` is (rows, units). Both results are (rows, count): the positions of the units drawn, and
    the inverses of their inclusion probabilities.
    """
    inclusion = count * sizes / sizes.sum(axis=1, keepdims=True)
    # A unit whose probability passes 1 is certain, and the others share the draws that are left.
    while inclusion.max() > 1:
        certain = inclusion >= 1
        rest = np.where(certain, 0, inclusion)
        share = ratio(count - certain.sum(axis=1), rest.sum(axis=1))
        inclusion = np.where(certain, 1, rest * share[:, None])
    # Systematic sampling; the units are already in random order.
    hits = np.diff(np.floor(inclusion.cumsum(axis=1) + rng.random((len(sizes), 1))), prepend=0) > 0
    return np.nonzero(hits)[1].reshape(-1, count), 1 / inclusion[hits].reshape(-1, count)


def _hadamard() -> IntArray:
    """An 80 by 80 matrix of signs with orthogonal columns, which balances the replicates.

    It is Paley's (1933) construction, which works because 79 is a prime of the form 4k + 3.
    """
    prime = _REPLICATES - 1
    residue = np.where(np.isin(np.arange(prime), np.arange(1, prime) ** 2 % prime), 1, -1)
    differences = np.subtract.outer(np.arange(prime), np.arange(prime)) % prime
    # Entry (i, j) is 1 if i - j is a non-zero square modulo 79, and else -1. Ones form the border.
    return np.pad(residue[differences], (1, 0), constant_values=1)


def simulate_study(
    study: Literal["pisa", "timss"] = "pisa", seed: int = 0, *, countries: int = 1
) -> pd.DataFrame:
    """A file as `simulate_survey` draws it, under a study's own column names.

    Parameters
    ----------
    study : {"pisa", "timss"}
    seed : int
    countries : int
        With several, their ids start afresh and their slopes of status differ.

    Returns
    -------
    pandas.DataFrame
        The study's ids, weights, design and five plausible values in mathematics, with ``sex``,
        ``private``, and a measure of status: ``ESCS`` for PISA and ``resources`` for TIMSS.

    Examples
    --------
    >>> simulate_study("pisa", countries=2).CNT.value_counts().to_dict()
    {'C1': 3200, 'C2': 3200}
    """
    check_choice("study", study, ["pisa", "timss"])
    if countries is None:
        raise InputError("`countries` must be a whole number, 1 or more.")
    check_count("countries", countries, "countries", least=1)
    rng = np.random.default_rng(seed)
    frames = []
    for country in range(1, int(countries) + 1):
        # 160 schools pair into PISA's 80 zones. TIMSS also draws classes.
        shape = {"schools": 160} if study == "pisa" else {"schools": 100, "stages": 3}
        sample = simulate_survey(int(rng.integers(2**31)), **shape).sample
        # Countries differ in their means by an SD of 25 points, and in their slopes by 6.
        shift = rng.normal(0, [25, 6]) @ [np.ones(len(sample)), sample.escs] * (countries > 1)
        values = [sample[f"pv{k}math"] + shift for k in range(1, 6)]
        columns = _pisa(sample, values) if study == "pisa" else _timss(sample, values)
        name = {"CNT": f"C{country}"} if study == "pisa" else {"IDCNTRY": country}
        frames.append(pd.DataFrame(name | {"sex": sample.sex, "private": sample.private} | columns))
    return pd.concat(frames, ignore_index=True)


def _pisa(sample: pd.DataFrame, values: list[pd.Series]) -> dict[str, object]:
    """The sample's columns, and the plausible `values`, under PISA's names."""
    columns = {"CNTSCHID": sample.school, "ESCS": sample.escs}
    columns |= {f"PV{k}MATH": value for k, value in enumerate(values, start=1)}
    columns |= {"W_FSTUWT": sample.w_student, "W_SCHGRNRABWT": sample.w_school}
    return columns | {f"W_FSTURWT{k}": sample[f"w_rep{k}"] for k in range(1, 81)}


def _timss(sample: pd.DataFrame, values: list[pd.Series]) -> dict[str, object]:
    """The sample's columns, and the plausible `values`, under TIMSS's names.

    WGTFAC1 is the school's weight and WGTFAC2 the class's within its school. The adjustments for
    nonresponse, WGTADJ, are 1, since the simulation has none.
    """
    columns = {"IDSCHOOL": sample.school, "IDCLASS": sample.classroom, "resources": sample.escs}
    columns |= {f"BSMMAT0{k}": value for k, value in enumerate(values, start=1)}
    columns |= {"TOTWGT": sample.w_student, "WGTFAC1": sample.w_school, "WGTADJ1": 1.0}
    columns |= {"WGTFAC2": sample.w_classroom / sample.w_school, "WGTADJ2": 1.0}
    return columns | {"JKZONE": sample.zone, "JKREP": sample.half}
