"""The pipeline: one fit, its refits, and the fits that are derived from it. Private."""
