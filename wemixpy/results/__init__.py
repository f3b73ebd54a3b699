"""What the public functions return; it only delegates. Private.

_fit, _wemix: `Fit`, under statsmodels' names and under WeMix's.
_prediction, _parts, _comparison: from `get_prediction`, `mix_by` and `compare_weightings`.
The public functions that take fits are here too: `model_table` in _table, and `lr_test` and
`waldTest` in _comparison.
"""
