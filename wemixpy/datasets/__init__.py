"""Example data: a classic small study, and a simulated survey whose truth is known."""

from ._sleepstudy import sleepstudy
from ._survey import Survey, simulate_study, simulate_survey

__all__ = ["Survey", "simulate_study", "simulate_survey", "sleepstudy"]
