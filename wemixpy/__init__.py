"""Survey-weighted multilevel models.

The public interface is the names in ``__all__``. Every module and attribute whose name starts
with an underscore is private, and may change in any release.
"""

from . import datasets
from ._errors import ConvergenceWarning, DataWarning, InputError
from ._weight_tools import rescale_weights, split_weights
from .api import compare_weightings, describe, mix, mix_by
from .families._binomial import binomial
from .families._gamma import gamma
from .families._gaussian import gaussian
from .families._multinomial import multinomial
from .families._negative_binomial import negative_binomial
from .families._ordinal import ordinal
from .families._poisson import poisson
from .results._comparison import lr_test, waldTest
from .results._fit import Fit
from .results._table import model_table
from .survey._replicates import JackknifeZones, ReplicateDesign
from .survey._strata import StratifiedDesign
from .survey._studies import Study

__version__ = "0.2.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "InputError",
    "JackknifeZones",
    "ReplicateDesign",
    "StratifiedDesign",
    "Study",
    "binomial",
    "compare_weightings",
    "datasets",
    "describe",
    "gamma",
    "gaussian",
    "lr_test",
    "mix",
    "mix_by",
    "model_table",
    "multinomial",
    "negative_binomial",
    "ordinal",
    "poisson",
    "rescale_weights",
    "split_weights",
    "waldTest",
]
