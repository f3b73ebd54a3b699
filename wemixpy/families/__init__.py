"""Densities and their derivatives. Private."""
