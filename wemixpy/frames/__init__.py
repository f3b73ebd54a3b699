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

A factor's *codes* are the positions of its rows' levels, from 0, with -1 where a row is missing;
as an index, -1 picks whatever is appended to a table of the levels. Of a dtype's `kind`, "iuf" are
the numbers (integer, unsigned, float), "m" is a duration and "M" a date or time.
`Note(text)` is a warning, and `Note(text, None)` a remark that only the summary shows.
In a message, `listed(values, n)` quotes the first n values; n is only a matter of its length.
"""
