"""Several data sets of one call: plausible values, or imputed frames. Private."""
