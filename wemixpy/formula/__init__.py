"""Parsing a formula and turning its terms into columns. Private."""
