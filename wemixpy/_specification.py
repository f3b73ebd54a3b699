"""The call to `mix`, as a frozen record that is checked when it is made, and a fit's recipe."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args

import numpy as np

from ._arrays import IntArray
from ._errors import InputError, check_choice, check_count, nearest, shortened
from .families._base import Family
from .families._resolve import resolve_family
from .formula._split import ParsedFormula, parse_formula

if TYPE_CHECKING:
    from .survey._designs import SurveyDesign


MethodName = Literal["auto", "quadrature", "mlwin", "pairwise"]
CovType = Literal["wemix", "stata", "gllamm", "sas", "mplus", "model", "jackknife", "small_sample"]
Scaling = Literal["none", "size", "cluster", "A", "effective", "ecluster", "B", "gk", "hlm"]


class Estimator(NamedTuple):
    """What a `method` allows.

    Attributes
    ----------
    title : its name in a summary, unless it maximises the pseudo-likelihood.
    takes_scaling : whether `scaling` applies to it.
    allows_zero_weights : whether a unit can be given the weight 0, as replicates need.
    """

    title: str | None = None
    takes_scaling: bool = True
    allows_zero_weights: bool = True


METHODS = {
    "auto": Estimator(),
    "quadrature": Estimator(),
    "mlwin": Estimator("MLwiN's weighting", takes_scaling=False, allows_zero_weights=False),
    "pairwise": Estimator("pairwise likelihood", takes_scaling=False),
}
# The rule behind each name of a scaling. Stata and Mplus have their own names for Carle's A and B.
SCALINGS = {
    **dict.fromkeys(["size", "cluster", "A"], "size"),
    **dict.fromkeys(["effective", "ecluster", "B"], "effective"),
    "gk": "gk",
    "hlm": "hlm",
}


@dataclass(frozen=True, eq=False)
class Specification:
    """The arguments as they were given; `mix` describes them."""

    formula: str
    data: object
    weights: object = None
    cWeights: bool = False
    center_group: Mapping[str, str | Sequence[str]] | None = None
    center_grand: str | Sequence[str] | None = None
    max_iteration: int | None = None
    nQuad: int | None = None
    run: bool = True
    verbose: bool = False
    acc0: int | None = None
    keepAdapting: bool = False
    start: object = None
    fast: bool = False
    family: object = None
    method: MethodName = "auto"
    scaling: Scaling | None = None
    top_scaling: Literal["sample"] | None = None
    cov_type: CovType = "wemix"
    plausible_values: Mapping[str, Sequence[str]] | None = None
    design: "SurveyDesign | None" = None
    subset: object = None
    n_jobs: int | None = None
    progress: bool | Literal["auto"] = "auto"
    REML: bool = False
    study: object = None
    dispformula: str | None = None

    def __post_init__(self) -> None:
        """Refuse arguments that are wrong, or exclude each other, whatever the data."""
        if self.REML:
            raise InputError(
                "REML is not defined under sampling weights, so wemixpy always uses maximum "
                "likelihood. Pass REML=False, or leave it out."
            )
        check_choice("method", self.method, list(METHODS))
        check_choice("scaling", self.scaling, [None, *get_args(Scaling)])
        check_choice("top_scaling", self.top_scaling, [None, "sample"])
        check_choice("cov_type", self.cov_type, get_args(CovType))
        check_count("max_iteration", self.max_iteration, "steps", least=0)
        check_count("nQuad", self.nQuad, "nodes", least=1)
        if not isinstance(self.cWeights, bool | np.bool_):
            raise InputError(
                "cWeights must be True or False. If that argument is a weight, put all the weights "
                "in one list: weights=[w1, w2]."
            )
        if self.n_jobs is not None and not (
            isinstance(self.n_jobs, int | np.integer) and self.n_jobs
        ):
            raise InputError(
                f"n_jobs={self.n_jobs!r} must be a number of workers, -1 for all, or None."
            )
        if self.progress not in ("auto", True, False):
            raise InputError(f"progress={self.progress!r} must be 'auto', True or False.")
        if self.dispformula is not None and not self.resolved_family.has_residual_variance:
            raise InputError(
                f"`dispformula` is for the gaussian family only, not the "
                f"{self.resolved_family.name}. Leave it out."
            )
        if self.method == "mlwin":
            self._check_mlwin()
        if self.method == "pairwise":
            self._check_pairwise()

    def _check_pairwise(self) -> None:
        """Refuse what the pairwise likelihood cannot take. "none" is no scaling, and passes."""
        if self.scaling in SCALINGS:
            raise InputError(
                "method='pairwise' takes no `scaling`: it is free of the bias that scaling is "
                "meant to lessen, and scaled weights would bring a bias back. Leave it out."
            )
        if self.cov_type == "model":
            raise InputError(
                "method='pairwise' has no model-based errors, since it counts each row in many "
                "pairs. Leave `cov_type` out, or use 'small_sample'."
            )

    def _check_mlwin(self) -> None:
        """Refuse what MLwiN's weighting cannot take; each message gives the reason."""
        if self.dispformula is not None:
            raise InputError(
                "method='mlwin' lets the weights set each row's variance, so it takes no "
                "`dispformula`. Use scaling='size'."
            )
        if not self.resolved_family.is_linear:
            raise InputError(
                "method='mlwin' is for Gaussian models only: for other families MLwiN uses "
                "quasi-likelihood, which is a different estimator again. Use scaling='size'."
            )
        if self.scaling in SCALINGS or self.top_scaling:
            raise InputError(
                "method='mlwin' has its own scaling. Leave out `scaling` and `top_scaling`."
            )

    @cached_property
    def resolved_family(self) -> Family:
        return resolve_family(self.family)

    @cached_property
    def parsed_formula(self) -> ParsedFormula:
        """Both formulas, parsed; thresholds, if the family has them, replace the intercept."""
        return parse_formula(self.formula, self.resolved_family.absorbs_intercept, self.dispformula)

    @property
    def estimator(self) -> Estimator:
        return METHODS[self.method]

    @property
    def scaling_rule(self) -> str | None:
        """The rule behind the name in `scaling`, or None. MLwiN's method has a rule of its own."""
        return "mlwin" if self.method == "mlwin" else SCALINGS.get(self.scaling or "")

    def as_call(self, function: str) -> str:
        """The call as text, without the arguments that are at their defaults."""
        changed = [
            f"{field.name}={text}"
            for field in fields(self)
            if field.default is not MISSING
            and (text := _shown(getattr(self, field.name))) != _shown(field.default)
        ]
        return f"{function}({', '.join([repr(self.formula), 'data', *changed])})"

    def __getstate__(self) -> dict[str, object]:
        # A stored fit holds the columns that it used, and never the user's whole frame.
        return {**self.__dict__, "data": None}

    def __deepcopy__(self, memo: object) -> "Specification":
        # It is frozen, and a copy made from the pickled state would lose the data.
        return self


def _shown(value: object) -> str:
    """An argument as short text: six items of a list, an array's type, or 120 characters.

    The limits are our own choice, to keep a printed call to a few lines.
    """
    if isinstance(value, list | tuple):
        return "[" + ", ".join([*map(_shown, value[:6]), *["..."] * (len(value) > 6)]) + "]"
    if getattr(value, "shape", ()):
        return f"<{type(value).__name__}>"
    return shortened(repr(value), 120)


# What the arguments of lme4, nlme, statsmodels and Stata are called here.
_ELSEWHERE = {
    **dict.fromkeys(["groups", "group", "cluster"], "Write the groups in the formula: + (1|{})."),
    **dict.fromkeys(
        ["re_formula", "vc_formula", "random"], "Write random effects in the formula: + (x|school)."
    ),
    **dict.fromkeys(["offset", "exposure"], "Write it in the formula: + offset(log(exposure))."),
    **dict.fromkeys(
        ["na_action", "missing"], "Incomplete rows are always dropped, with a warning."
    ),
    **dict.fromkeys(["strata", "psu", "fpc"], "Pass design=wemixpy.StratifiedDesign(strata, psu)."),
    **dict.fromkeys(["nAGQ", "intpoints"], "Use nQuad."),
    **dict.fromkeys(["maxiter", "control"], "The only control is max_iteration."),
    "reml": "The estimate is always by maximum likelihood; leave it out.",
    "link": "Pass it to the family: family=wemixpy.binomial(link='probit').",
    "pwscale": "Use scaling.",
}


class _UnknownArgument(InputError, TypeError):
    """Also the TypeError that Python raises for any function."""


def refuse_unknown(options: Mapping[str, object]) -> None:
    """Refuse a name that `mix` does not take, with the way to say it here or the nearest name."""
    known = [field.name for field in fields(Specification)]
    for name, value in options.items():
        if name in known:
            continue
        # The hint on groups repeats the user's column, or has "school" as an example.
        hint = _ELSEWHERE.get(name, "").format(value if isinstance(value, str) else "school")
        hint = hint or nearest(name, known).strip() or "See help(mix) for those that it has."
        raise _UnknownArgument(f"mix() has no argument '{name}'. {hint}")


@dataclass(frozen=True, eq=False)
class Recipe:
    """A call, and what sets a fit that was derived from another apart from that call's own fit.

    Following a fit's recipe gives that very fit, so `update` and the questions that read further
    columns need not know where it came from.

    Attributes
    ----------
    call : the arguments, before a study fills any in. A lazy frame in it is already collected, and
        a part's frames and arrays are already cut.
    data_set : which plausible value or imputed frame, from 0, if it is the fit to just one.
    left_out : for a null model, the positions in each data set of the rows that its parent dropped.
    is_unweighted : whether the weights only choose the rows and serve the centering and the design.
    part_of : the column by which `mix_by` chose its rows, if it did.
    """

    call: Specification
    data_set: int | None = None
    left_out: tuple[IntArray, ...] = ()
    is_unweighted: bool = False
    part_of: str | None = None

    def with_data(self, data: object) -> "Recipe":
        return replace(self, call=replace(self.call, data=data))

    def as_text(self) -> str:
        """Python that gives the fit, without the arguments that are at their defaults."""
        text = self.call.as_call("compare_weightings" if self.is_unweighted else "mix")
        text += ".fits['unweighted']" if self.is_unweighted else ""
        return text + ("" if self.data_set is None else f".fits[{self.data_set}]")
