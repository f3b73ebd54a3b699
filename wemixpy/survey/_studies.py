"""The conventions of the large-scale assessments, as a table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from .._errors import InputError, listed, nearest
from ._designs import SurveyDesign
from ._replicates import JackknifeZones, ReplicateDesign


@dataclass(frozen=True)
class Study:
    """Where a study's files keep their weights, replicates and plausible values.

    Every column is named by a regular expression, which must match all of its name, in either
    letter case. Of alternatives such as ``"A|B"``, the first that the data has is used.

    Parameters
    ----------
    name : str
        For the summary.
    weight : str
        The rows' total weight.
    stages : dict
        For each stage of sampling, from the first, its id and its units' total weight. That may be
        a product of columns, as in ``"SCHWGT|WGTFAC1*WGTADJ1"``.
    design : ReplicateDesign, JackknifeZones or StratifiedDesign, optional
        With expressions in place of its columns.
    plausible_values : dict, optional
        Names for a formula, each with an expression for its columns. The key ``"{}"`` serves any
        other name, which then stands for ``{}`` in the expression.
    countries : str, optional
        The column within which the ids start afresh.
    missing_weight : str, optional
        What to tell a user whose file lacks a stage's weight.
    replicates : int, optional
        How many replicate weights there are, so that missing ones are noticed.

    Examples
    --------
    >>> from wemixpy import ReplicateDesign, datasets, mix
    >>> ours = Study(
    ...     "Our survey",
    ...     weight="w_student",
    ...     stages={"school": "w_school"},
    ...     design=ReplicateDesign(r"w_rep\\d+", method="fay", rho=0.5),
    ...     plausible_values={"score": r"pv\\dmath"},
    ... )
    >>> fit = mix("score ~ escs + (1|school)", datasets.simulate_survey().sample, study=ours)
    >>> len(fit.fits), fit.df_resid
    (5, 75)
    """

    name: str
    weight: str
    stages: Mapping[str, str]
    design: SurveyDesign | None = None
    plausible_values: Mapping[str, str] = field(default_factory=dict)
    countries: str | None = None
    missing_weight: str = "Merge it in from the file that holds it."
    replicates: int | None = None

    def __post_init__(self) -> None:
        """Refuse tables that are no dicts, an unknown kind of design, and invalid expressions."""
        tables = (self.stages, self.plausible_values)
        if not all(isinstance(table, Mapping) for table in tables):
            raise InputError("`stages` and `plausible_values` are dicts: {'school': 'w_school'}.")
        if not isinstance(self.design, SurveyDesign | None):
            raise InputError("`design` is a ReplicateDesign, JackknifeZones or StratifiedDesign.")
        patterns = [self.weight, self.countries or "", *self.stages]
        patterns += [pattern for table in tables for pattern in table.values()]
        patterns += (
            [v for v in vars(self.design).values() if isinstance(v, str)] if self.design else []
        )
        for pattern in patterns:
            try:
                re.compile(pattern)
            except (re.error, TypeError):
                raise InputError(
                    f"A Study names its columns by regular expressions, and {pattern!r} is none."
                ) from None

    def __repr__(self) -> str:
        return f"Study({self.name!r}, ...)"


@dataclass(frozen=True, repr=False)
class KnownStudy(Study):
    """A study that is built in, with what else is known of its files.

    Attributes
    ----------
    value_counts : how many plausible values a score has, in any cycle.
    student : the students' id.
    links : the columns that only a file with a row for each student and teacher has.
    link_weights : the weights that go with such a file.
    factors : the columns whose product is the rows' weight.
    later_factor : one of them that early cycles do not have.
    """

    value_counts: tuple[int, ...] = ()
    student: str | None = None
    links: str | None = None
    link_weights: str | None = None
    factors: str | None = None
    later_factor: str | None = None


# Of achievement, since questionnaire items are numbered alike: BSMMAT01 is a value of BSMMAT, and
# in TIMSS Longitudinal BSMMAT21 is one of BSMMAT2. The first lookahead asks for the prefix of an
# achievement scale, and the second for six letters, a year (1 or 2) and the value's number.
_SCALES = r"(?=[AB]S[MSRE]|MSM|PSP)(?:{}0\d|(?=.{6}[12]\d$){}[12]?\d)"
_IEA = KnownStudy(
    "",
    weight="TOTWGT",
    stages={
        "IDSCHOOL": "SCHWGT|WGTFAC1*WGTADJ1",
        "IDCLASS": "WGTFAC1*WGTADJ1*WGTFAC2*WGTADJ2|SCHWGT*WGTFAC2*WGTADJ2|CLASSWGT",
    },
    design=JackknifeZones("JKZONE|JKCZONE", "JKREP|JKCREP|JKINDIC"),
    countries="IDCNTRY",
    missing_weight=(
        "SCHWGT is in the school file (ACG or BCG), and the factors WGTFAC and WGTADJ are in the "
        "student files (ASG or BSG); merge them in."
    ),
    value_counts=(5,),
    student="IDSTUD",
    links="(IDLINK|IDTEALIN|IDTEACH)",
    link_weights="(MAT|SCI|TCH|PHY|REA)WGT",
    factors=r"WGT(FAC|ADJ)\d",
    later_factor="WGTADJ2",
)
STUDIES = {
    "pisa": KnownStudy(
        "PISA",
        weight="W_FSTUWT",
        # The school weight from 2015, of 2006 to 2012, of 2003 and of 2000.
        stages={"CNTSCHID|SCHOOLID|ID_SCHOOL": "W_SCHGRNRABWT|W_FSCHWT|SCWEIGHT|WNRSCHBW"},
        design=ReplicateDesign(r"W_FSTURWT\d+|W_FSTR\d+", method="fay", rho=0.5),
        plausible_values={
            "math": r"PV\d+MATH",
            "reading": r"PV\d+READ",
            "science": r"PV\d+SCIE",
            "{}": r"PV\d+{}",
        },
        replicates=80,
        countries="CNT|CNTRYID|COUNTRY",
        missing_weight=(
            "It is in the school questionnaire file (SCH_QQQ), not in the students'; merge it in "
            "on the country and the school's id."
        ),
        value_counts=(5, 10),
    ),
    "timss": replace(
        _IEA,
        name="TIMSS",
        plausible_values={
            "math": r"[AB]SMMAT0\d|MSMMAT0\d|[AB]SMMAT[12]\d",
            "science": r"[AB]SSSCI0\d|[AB]SSSCI[12]\d",
            "physics": r"PSPPHY0\d|BSSPHY0\d",
            "{}": _SCALES,
        },
    ),
    "pirls": replace(
        _IEA,
        name="PIRLS",
        plausible_values={"read": r"ASRREA0\d", "reading": r"ASRREA0\d", "{}": _SCALES},
    ),
}


def resolve_study(study: object) -> Study:
    """The `study` argument as a `Study`: the user's own, or a built-in one by its name."""
    if isinstance(study, Study):
        return study
    if str(study).lower() not in STUDIES:
        raise InputError(
            f"study={study!r} is not known.{nearest(str(study), STUDIES)} Use one of "
            f"{listed(STUDIES)}, or state your own as a wemixpy.Study."
        )
    return STUDIES[str(study).lower()]


def alternatives(pattern: str) -> list[str]:
    """A pattern split at each "|" outside brackets. One with parentheses stays whole.

    A "|" within parentheses belongs to that group, and is no alternative of the whole.
    """
    return [pattern] if "(" in pattern else re.split(r"\|(?![^\[]*\])", pattern)
