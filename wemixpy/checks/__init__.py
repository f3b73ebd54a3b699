"""Guesses about mistakes, as functions from a record to notes. They change no figure. Private.

A guess says that something which is allowed is probably not meant. Refusals are not guesses, nor
are notes that report what was done, such as a dropped row; those stay where the work is. The rest
of the package calls only the names in `__all__`, each as `checks.name`:

    on_data            before a fit     `_missing_codes`, `_terms`, `_data_sets`, `_weights`
    on_columns         outside a fit    `_missing_codes`
    on_design          before a fit     `_design`
    on_fit             after a fit      `_fit`
    on_new_rows        in predictions   `_terms`
    advice             in the summary   `_advice`, with `_pairs` and `_occasions`

`has_small_uneven_groups` and `pairwise_suits` choose the words of a warning by `lr_test`.

Level 0 is the lowest grouping, so `tree.counts[0]` has its groups' numbers of rows. Weights and
their names run from the rows, [0], to the top level, [-1]. `ratio(a, b)` is a / b, or 0 where b is
0. The thresholds are our own choices, which trade missed mistakes against false alarms.
"""

from ._advice import advice, has_small_uneven_groups, pairwise_suits
from ._data_sets import on_data
from ._design import on_design
from ._fit import on_fit
from ._missing_codes import on_columns
from ._terms import on_new_rows

__all__ = [
    "advice",
    "has_small_uneven_groups",
    "on_columns",
    "on_data",
    "on_design",
    "on_fit",
    "on_new_rows",
    "pairwise_suits",
]
