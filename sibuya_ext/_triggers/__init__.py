"""Dependent triggers: the levels at which the names fail have a copula of their own."""

from .adapt import as_triggers, take_triggers
from .frechet import FrechetTriggers
from .law import triggered_law

__all__ = ["FrechetTriggers", "as_triggers", "take_triggers", "triggered_law"]
