"""Means and effects that are averaged over the rows. Private."""
