"""From the user's frame to `ModelData`, on which every later stage works. Private.

`build_models` in `_build` is the way in; `imputation` calls it for each data set. It takes these
steps:

1. Read the columns, the subset and the weights, on all rows (`_reading`, with `frames`).
2. Drop the incomplete rows, which leaves the model frame.
3. Compute the outcome y (`_outcome`).
4. Find how the groups nest, and sort the rows into them.
5. Compute X, Z and the offset (`_predictors`), centred (`_centering`) and of full rank (`_rank`).
6. Make the weights conditional, and attach the rule that scales them (`weights`).
7. For the pairwise likelihood, add Hajek's terms and the order that splits large groups into sets.

The result is a `ModelData` (`_model_data`), whose `problem` holds the arrays for the likelihood.
After a fit, `_parameters` names the parameters, `_new_rows` reads rows to predict for, and
`_aliasing` tells which of those are estimable.

Arrays have the data's rows along their last axis. Level 0 is the lowest grouping, and "the tree's
order" is that of the rows once sorted into their groups. An atom is one column or call of the
formula, such as x or log(x). A source is the user's frame as one data set sees it.
"""
