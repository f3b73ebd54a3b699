"""The result of `Fit.get_prediction`."""

import pandas as pd

from .._arrays import FloatArray
from .._errors import InputError
from ..postestimation._predict import Prediction


class PredictionResults:
    """Predictions with their errors, under statsmodels' names.

    Examples
    --------
    >>> from wemixpy import datasets, mix
    >>> fit = mix("Reaction ~ Days + (Days|Subject)", datasets.sleepstudy())
    >>> fit.get_prediction({"Days": [0, 9]}).summary_frame().round(1)
        mean  mean_se  mean_ci_lower  mean_ci_upper  obs_ci_lower  obs_ci_upper
    0  251.4      6.8          237.0          265.8         176.3         326.5
    1  345.6     14.6          314.7          376.5         207.6         483.6
    """

    def __init__(self, prediction: Prediction) -> None:
        self._prediction = prediction

    @property
    def predicted_mean(self) -> FloatArray:
        """The expected outcomes."""
        return self._prediction.means.values.copy()

    @property
    def se_mean(self) -> FloatArray:
        """Their standard errors."""
        return self._prediction.means.errors.copy()

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``mean``, ``mean_se``, and the ends of the intervals.

        ``mean_ci_lower`` and ``mean_ci_upper`` are for the mean. A Gaussian model also has
        ``obs_ci_lower`` and ``obs_ci_upper``, for a new observation in a new group. A categorical
        outcome has a row for each category.
        """
        return self._prediction.table(alpha)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> FloatArray:
        """The intervals as two columns: for the mean, or with ``obs`` for a new observation."""
        if obs and self._prediction.scatter is None:
            raise InputError(
                "Only the gaussian family has an interval for a new observation. Leave `obs` out."
            )
        return self.summary_frame(alpha).filter(like="obs_ci" if obs else "mean_ci").to_numpy()

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str:
        # pandas' own default for the rows that a notebook shows.
        return self.summary_frame().to_html(notebook=True, max_rows=60)
