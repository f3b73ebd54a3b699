"""The columns of any kind of data frame, and the rows that a subset chooses. Private.

_backends        turns the frames and columns of polars, Arrow and Dask into pandas'
_source          `Source`: the user's frame, collected once, whose columns are asked for by name
_matching        matches an array or a Series, such as a weight, to the frame's rows
_columns         reads a column of any type as numbers, a factor or ids
_subset          evaluates `subset`, a mask or a query
_comparisons     the rules that keep a query from silently choosing the wrong rows
_model_frame     `Frame`: the columns that a model uses, on the rows that it can use
_nesting         finds from the ids how the groups nest, and sorts the rows into them
_subpopulations  numbers the combinations of some columns, alike in all imputed frames
"""
