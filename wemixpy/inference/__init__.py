"""Sampling variances, pooling and tests. Private."""
