"""Maximising the pseudo-likelihood: arrays in, arrays out. Private."""
