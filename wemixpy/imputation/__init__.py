"""Several data sets of one call: plausible values, or imputed frames. Private.

`_data_sets` builds the model data of each, and `_poolable` refuses those that cannot be pooled.
"""
