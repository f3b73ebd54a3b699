"""Guesses about mistakes, as functions from a record to notes. They change no figure. Private."""
