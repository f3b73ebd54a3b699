"""Comparisons: of one model under several weightings, of two models, and with a hypothesis."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from .._errors import InputError
from ..display._plots import coefficient_plot
from ..display._report import Summary
from ..display._summary import summarize_weightings
from ..inference._fitted import Fitted
from ..postestimation._wemix import WaldTest, WaldType, wald_chi_square
from ..postestimation.comparison import _lr_test
from ..postestimation.comparison._lr_test import LRTest
from ..postestimation.comparison._weightings import side_by_side, weighting_tests
from ._fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class WeightingComparison:
    """The result of `compare_weightings`. It prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    fits : dict of Fit
        Under the keys ``"unweighted"``, ``"unscaled"``, ``"size"`` and ``"effective"``.
    test : pandas.DataFrame
        For each weighted fit, the F test that its fixed effects equal the unweighted ones.
    """

    def __init__(self, fits: Mapping[str, Fitted]) -> None:
        self._fitted = dict(fits)
        self.fits = {name: Fit(fitted) for name, fitted in fits.items()}
        self.test = weighting_tests(fits)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter, with an estimate and a standard error under each weighting."""
        return side_by_side(self._fitted)

    def summary(self) -> Summary:
        """The comparison as a report, with ``as_text()``, ``as_html()`` and ``as_latex()``."""
        return summarize_weightings(self._fitted, self.test)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The fixed effects with their intervals under each weighting. Returns ``ax``."""
        return coefficient_plot(self._fitted, terms, alpha, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def lr_test(smaller: Fit, larger: Fit) -> LRTest:
    """Test a model against a larger one that contains it, allowing for the design.

    The likelihood ratio is referred to the weighted sum of chi-squares of Rao and Scott. One
    variance tested at zero gets the half-and-half mixture; for several, that mixture is an upper
    bound on the p-value. Pooled fits are compared at their pooled estimates.

    Parameters
    ----------
    smaller, larger : Fit
        Fits to the same rows, with the same outcome, weights, family and design. The smaller may
        lack fixed effects, random effects or covariances, and may be Poisson where the larger is
        negative binomial.

    Returns
    -------
    LRTest
        With ``statistic``, ``df``, ``df_denom``, ``pvalue``, ``boundary`` and ``tested``.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> data = datasets.sleepstudy()
    >>> intercepts = mix("Reaction ~ Days + (1|Subject)", data)
    >>> slopes = mix("Reaction ~ Days + (Days|Subject)", data)
    >>> test = lr_test(intercepts, slopes)
    >>> test.df, test.boundary, test.pvalue < 0.01
    (2, True, True)
    """
    if not isinstance(smaller, Fit) or not isinstance(larger, Fit):
        raise InputError("lr_test takes two results of mix(): lr_test(smaller, larger).")
    return _lr_test.lr_test(smaller.__wemixpy_fitted__(), larger.__wemixpy_fitted__())


def waldTest(
    fit: Fit | None = None,
    type: WaldType = "beta",
    coefs: object = None,
    hypothesis: object = None,
    *,
    fittedModel: Fit | None = None,
) -> WaldTest:
    """WeMix's chi-square test of several parameters at once.

    Parameters
    ----------
    fit : Fit
    type : {"beta", "Lambda"}
        Test fixed effects, or entries of ``fit.theta``. To test whether a variance is zero,
        `lr_test` is the better tool.
    coefs : str or list of str, optional
        The parameters, under either label; all of them by default.
    hypothesis : float or list of float, optional
        Their values under the null hypothesis; zero by default.
    fittedModel : Fit, optional
        WeMix's name for ``fit``.

    Returns
    -------
    WaldTest
        With the fields ``Wald``, ``p``, ``df``, ``H0`` and ``HA``.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> fit = mix("Reaction ~ Days + (1|Subject)", datasets.sleepstudy())
    >>> round(waldTest(fit, coefs="Days", hypothesis=10).p, 2)
    0.76
    """
    fit = fittedModel if fit is None else fit
    if not isinstance(fit, Fit):
        raise InputError("The first argument of waldTest must be the result of mix().")
    return wald_chi_square(fit.__wemixpy_fitted__(), type, coefs, hypothesis)
