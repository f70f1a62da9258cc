"""The classes from which methods derive.

A method is a table of settings with behaviour. Without Monte Carlo it **solves** a cell. With it,
it **prepares** proposals from the cell's counts; each proposal **draws** chunks of scenarios from
the streams that it is handed and **summarises** their merged sums. The engine does all between.
"""

from pdgrid.models.method.base import Method, Variables
from pdgrid.models.method.sampled import MAX_SCENARIOS, SampledMethod

__all__ = ["MAX_SCENARIOS", "Method", "SampledMethod", "Variables"]
