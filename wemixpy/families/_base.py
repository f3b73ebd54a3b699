"""The protocol of a family: what the likelihoods and the results ask of a distribution.

A family gives the log density l = log f(y | eta, ancillary) of one row, and its derivatives.

    y           (columns, rows)   the outcome as `read` gave it; a binomial has two columns
    eta         (rows,)           the linear predictor
    ancillary   (ancillary,)      the family's further parameters, such as a dispersion or
                                  thresholds, on a working scale without bounds

On a quadrature grid `y` is (columns, rows, 1) and `eta` is (rows, points), so `density` and
`ancillary_derivatives` must broadcast `y[k]` against `eta`. Results are shaped like `eta` unless
stated.

Just as a row depends on beta only through eta = x'beta, it depends on the ancillary parameters only
through a few *ancillary predictors* a_s = L_s'ancillary, and derivatives are taken in those.
`ancillary_loadings` gives the columns L_s.

    family               ancillary predictors
    binomial, poisson    none
    gaussian             one: log sigma, which with `dispformula` differs from row to row
    ordinal              two: the thresholds above and below the row's category
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import FloatArray, Tree
from .._errors import InputError, Note, listed
from ._averaging import OfEta, normal_average

# Added to a category's share of the weight at the start, so that an empty one has a finite logit.
LEAST_SHARE = 1e-9
_WHOLE_TOLERANCE = 1e-8  # a count may be this far from a whole number, as after arithmetic


class Outcome(NamedTuple):
    """The left side of the formula, evaluated.

    name: as the formula spells it, for messages.
    values: numbers (rows,), the two columns of cbind() as (2, rows), or categories.
    ordered: False for plain text, whose order we had to choose.
    """

    name: str
    values: FloatArray | pd.Categorical
    ordered: bool = True


class Density(NamedTuple):
    """The log density and its derivatives in eta.

    value: l, without the terms that `Family.constant` gives.
    score: dl/deta.
    curvature: the observed information, -d2l/deta2. It must not be negative.
    """

    value: FloatArray
    score: FloatArray
    curvature: FloatArray


class AncillaryDerivatives(NamedTuple):
    """Derivatives of the log density in the ancillary predictors a_s and a_t.

    first[s]: dl/da_s.
    cross[s]: d2l/(da_s deta).
    second[s][t]: d2l/(da_s da_t).
    """

    first: Sequence[FloatArray] = ()
    cross: Sequence[FloatArray] = ()
    second: Sequence[Sequence[FloatArray]] = ()


class Adaptation(NamedTuple):
    """The curvature that scales the quadrature nodes, and its derivatives.

    curvature: c, the observed or the expected information of a row about eta.
    in_eta: dc/deta. None with several predictors, where c also depends on the row's other etas.
    ancillary[s]: dc/da_s, for each ancillary predictor.
    """

    curvature: FloatArray
    in_eta: FloatArray | None
    ancillary: Sequence[FloatArray] = ()


@dataclass(frozen=True)
class Family(ABC):
    """A distribution for the outcome, given the linear predictor eta.

    A subclass must set `name` and `links`, and define the abstract methods: `read`, `density`,
    `adaptation`, `mean`, `mean_derivatives`, `variance`, `deviance`, `latent_variance` and `start`.
    With ancillary parameters it must also define `ancillary_names` and `ancillary_derivatives`.

    link: the one of `links` that was chosen.
    levels: the values of a categorical outcome, in order, once `read` has seen them.
    name: what the user passes as `family`.
    links: the names of the links that it accepts.
    is_linear: whether it is the normal linear model with one residual variance. Its one ancillary
        parameter is then log sigma.
    has_linear_mean: whether the mean is eta itself, so that random effects do not change it.
    has_normal_posterior: whether the random effects' posterior is normal, so that one quadrature
        node is exact, and no outcome can be separated.
    has_residual_variance: whether the outcome is eta plus a residual, in the outcome's own units.
    takes_categories: whether the outcome may be a factor, whose order of levels then counts.
    absorbs_intercept: whether the ancillary parameters are thresholds, which replace the intercept.
    ancillary_title: what the summary calls the ancillary parameters.
    ancillary_is_positive: whether they cannot be negative, and so get intervals on the log scale.
    ancillary_is_sqrt: whether the working parameters are the square roots of the reported ones, so
        that an estimate can be exactly zero.
    """

    link: str
    levels: tuple[object, ...] = ()

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]
    is_linear: ClassVar[bool] = False
    has_linear_mean: ClassVar[bool] = False
    has_normal_posterior: ClassVar[bool] = False
    has_residual_variance: ClassVar[bool] = False
    takes_categories: ClassVar[bool] = False
    absorbs_intercept: ClassVar[bool] = False
    ancillary_title: ClassVar[str] = "Dispersion"
    ancillary_is_positive: ClassVar[bool] = True
    ancillary_is_sqrt: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.link not in self.links:
            raise InputError(
                f"The {self.name} family has no link {self.link!r}. Use {listed(self.links)}."
            )

    def __repr__(self) -> str:
        return f"{self.name}(link={self.link!r})"

    @abstractmethod
    def read(self, outcome: Outcome, notes: list[Note]) -> tuple["Family", FloatArray]:
        """Check the outcome; return the family that is fitted to it, and `y` (columns, rows).

        That family is this one, or a copy with `levels` set. An outcome that does not suit raises
        an InputError, and what the user should know is appended to `notes`.
        """

    @abstractmethod
    def density(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Density:
        """The log density with its first two derivatives in eta. A fit spends most time here."""

    @abstractmethod
    def adaptation(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> Adaptation:
        """The curvature that scales the nodes, with its exact derivatives.

        The choice of observed or expected information matters only with few nodes.
        """

    @abstractmethod
    def mean(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """E(y | eta), (rows,); with `categories`, their probabilities, (categories, rows)."""

    @abstractmethod
    def mean_derivatives(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """The derivatives of `mean`, each shaped like it, stacked along a new first axis.

        In order: the first in eta; the second in eta; and, if the mean depends on the ancillary
        parameters, the first in each of those as it is reported. With several predictors there is
        a first derivative for each, and a second for each pair.
        """

    @abstractmethod
    def variance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """The variance function at the fitted mean (rows,), as Pearson residuals use it."""

    @abstractmethod
    def deviance(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """Twice the log density that each row loses against a perfect fit, (rows,)."""

    @abstractmethod
    def latent_variance(self, ancillary: FloatArray, mean: Callable[[], float]) -> float:
        """The variance of an observation on the scale of eta, for intraclass correlations.

        Nakagawa, Johnson and Schielzeth (2017) list the conventions. Calling `mean` computes the
        average outcome, for a family that needs it.
        """

    @abstractmethod
    def start(self, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A rough eta (rows,), and working ancillary parameters to start from.

        `weights` (rows,) are the rows' unconditional weights.
        """

    def attenuation(self, variance: float) -> float:
        """Optional: roughly how much larger the parameters are than if the groups are ignored.

        `variance` is that of the random part of eta. Only the starting values depend on this.
        """
        return 1.0

    def constant(self, y: FloatArray) -> FloatArray:
        """Optional: the terms of the log density (rows,) that depend on no parameter."""
        return np.zeros(y.shape[1:])

    def ancillary_names(self) -> list[str]:
        """Optional: a label for each ancillary parameter, which also tells how many there are."""
        return []

    def ancillary_loadings(self, y: FloatArray) -> list[FloatArray]:
        """Optional: for each ancillary predictor a_s = L_s'ancillary, L_s as (ancillary, rows).

        The default suits a family with at most one ancillary parameter.
        """
        return [np.ones((1, y.shape[1]))] * len(self.ancillary_names())

    def ancillary_columns(self, y: FloatArray) -> FloatArray:
        """Optional: the last columns of `y`, if the ancillary parameters are their coefficients."""
        return y[:0]  # none; only `dispformula` puts its predictors there

    def outcome(self, y: FloatArray) -> FloatArray:
        """The columns of `y` that are not `ancillary_columns`."""
        return y[: len(y) - len(self.ancillary_columns(y))]

    def predictor_names(self) -> Sequence[object]:
        """Optional: a label for each linear predictor, if a row has several."""
        return ()

    def contrasts(self) -> FloatArray:
        """The differences of a row's predictors that the likelihoods see, (contrasts, predictors).

        A family with several predictors must define it; see `_multinomial.py`.
        """
        # With one predictor, the only contrast is that predictor itself.
        return np.ones((1, 1))

    def through_curvature(
        self, eta: FloatArray, adaptation: Adaptation, d_curvature: FloatArray
    ) -> FloatArray:
        """The chain rule from a derivative in the curvatures c (rows,) to one in eta (rows,).

        A family with several predictors must define it, since its dc/deta is not diagonal.
        """
        assert adaptation.in_eta is not None
        return adaptation.in_eta * d_curvature

    def baseline(self) -> object:
        """Optional: the category against which the coefficients measure the others.

        It is the first level: for a binary outcome, the failure. It is None for an outcome without
        categories, and for an ordinal one, whose coefficients shift all categories alike.
        """
        return self.levels[0] if self.levels and not self.absorbs_intercept else None

    def ancillary_derivatives(
        self, y: FloatArray, eta: FloatArray, ancillary: FloatArray
    ) -> AncillaryDerivatives:
        """Needed with ancillary parameters: the derivatives of l in the ancillary predictors."""
        return AncillaryDerivatives()

    def reported(self, ancillary: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Optional: the ancillary parameters as reported, and the derivative of each of them."""
        return ancillary, np.ones_like(ancillary)

    def working(self, reported: FloatArray) -> FloatArray:
        """Needed with `reported`: its inverse, from reported to working ancillary parameters."""
        return reported

    def categories(self) -> Sequence[object]:
        """Optional: the labels of the categories, if `mean` gives a probability for each."""
        return ()

    def trials(self, y: FloatArray) -> FloatArray:
        """Optional: how many observations each row stands for in an average, (rows,)."""
        return np.ones(y.shape[1:])

    def observed(self, y: FloatArray) -> FloatArray:
        """Optional: the outcome (rows,) on the scale of `fitted`."""
        return y[0]  # the only column, for most families

    def fitted(self, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """Needed with `categories`: one fitted value for each row, (rows,)."""
        return self.mean(eta, ancillary)

    def working_residual(self, y: FloatArray, eta: FloatArray, ancillary: FloatArray) -> FloatArray:
        """Optional: the residual on the scale of eta, score / curvature, (rows,)."""
        return self.density(y, eta, ancillary).score / self.adaptation(y, eta, ancillary).curvature

    def marginal_mean(
        self, eta: FloatArray, variance: FloatArray, ancillary: FloatArray
    ) -> FloatArray:
        """E mean(eta + e), where e ~ N(0, variance) is the random effects' part of eta."""
        return self.averaged(partial(self.mean, ancillary=ancillary), eta, variance)

    def averaged(self, function: OfEta, eta: FloatArray, variance: FloatArray) -> FloatArray:
        """Optional: `mean` or its derivatives, averaged over a normal shift of eta.

        `variance` is (rows,). Define it where the average has a closed form.
        """
        return normal_average(function, eta, variance)

    def separation_constraints(
        self, y: FloatArray, x: FloatArray
    ) -> tuple[FloatArray, FloatArray] | None:
        """Optional: the conditions on a direction d in which no row's likelihood ever falls.

        `x` is (fixed, rows). Returns A and B, each (fixed + ancillary, conditions), for d'A >= 0
        and d'B = 0. None means that the outcome cannot be separated.
        """
        return None

    def varies_within(self, y: FloatArray, tree: Tree) -> bool:
        """Optional: whether the outcome varies within some lowest group.

        If it does not, the data cannot tell the groups' variance from the rows'.
        """
        # Level 0 is the lowest groups. Each row is compared with the first row of its group.
        return bool((y != tree.spread(0, y[:, tree.starts[0]])).any())


def numbers(outcome: Outcome, family: str) -> FloatArray:
    """The outcome as one column of numbers; an InputError for categories or two columns."""
    if isinstance(outcome.values, pd.Categorical):
        raise InputError(
            f"The outcome '{outcome.name}' holds categories ({listed(outcome.values.categories)}),"
            f" but the {family} family needs numbers. Convert it, or use family='binomial' for two"
            " categories and family='ordinal' or 'multinomial' for more."
        )
    if outcome.values.ndim > 1:
        raise InputError(f"The outcome '{outcome.name}' has two columns; use family='binomial'.")
    return outcome.values


def counts(name: str, values: FloatArray) -> FloatArray:
    """The values rounded to whole numbers; an InputError if any is negative or fractional."""
    whole = np.round(values)
    bad = (whole < 0) | (np.abs(values - whole) > _WHOLE_TOLERANCE)
    if bad.any():
        raise InputError(
            f"The outcome '{name}' must hold counts, but has negative or fractional values: "
            f"{listed(np.unique(values[bad]))}. Set missing-value codes to NaN; for a rate, model "
            "the count and add offset(log(exposure))."
        )
    return whole
