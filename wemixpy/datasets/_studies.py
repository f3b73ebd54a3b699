"""Simulated files with the columns of the large-scale assessments."""

from typing import Literal

import numpy as np
import pandas as pd

from .._errors import InputError, check_choice, check_count
from ._survey import simulate_survey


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
    columns = {"CNTSCHID": sample.school, "ESCS": sample.escs}
    columns |= {f"PV{k}MATH": value for k, value in enumerate(values, start=1)}
    columns |= {"W_FSTUWT": sample.w_student, "W_SCHGRNRABWT": sample.w_school}
    return columns | {f"W_FSTURWT{k}": sample[f"w_rep{k}"] for k in range(1, 81)}


def _timss(sample: pd.DataFrame, values: list[pd.Series]) -> dict[str, object]:
    columns = {"IDSCHOOL": sample.school, "IDCLASS": sample.classroom, "resources": sample.escs}
    columns |= {f"BSMMAT0{k}": value for k, value in enumerate(values, start=1)}
    columns |= {"TOTWGT": sample.w_student, "WGTFAC1": sample.w_school, "WGTADJ1": 1.0}
    columns |= {"WGTFAC2": sample.w_classroom / sample.w_school, "WGTADJ2": 1.0}
    return columns | {"JKZONE": sample.zone, "JKREP": sample.half}
