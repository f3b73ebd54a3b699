"""The pipeline: one fit, its refits, and the fits that are derived from it. Private.

`fit` in `_pipeline` is what `mix` runs. From a `Recipe` it takes these steps:

1. Collect the frames, and let a study fill in the arguments that were left out (`_study`).
2. Build the model data of each plausible value or imputed frame (`imputation/`).
3. Find the design's PSUs or replicates, maximise each likelihood, and form the covariances
   (`_analyses`). Replicates are refitted by `_refits`, on workers if asked.

Other fits have recipes too: the parts of `mix_by` (`_by_part`), and updates and null models
(`_updates`). `_fingerprint` tells whether two fits share their rows, weights and bases.

A data set is one plausible value or imputed frame. A PSU is a primary sampling unit, and phi are
the parameters for orthonormal columns. Lists of weights have the rows' first, and then each
level's from the lowest up. A tree numbers only those levels, from 0, so its top is `depth - 1`.
"""
