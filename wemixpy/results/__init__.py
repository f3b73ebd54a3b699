"""What the public functions return; it only delegates. Private.

_fit, _wemix: `Fit`, under statsmodels' names and under WeMix's.
_prediction, _parts, _comparison: from `get_prediction`, `mix_by` and `compare_weightings`.
_table, _tests: the public functions that take fits: `model_table`, `lr_test` and `waldTest`.
"""
