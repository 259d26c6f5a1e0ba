"""Evaluates CasADi graphs and their derivatives for the engine. The Pyomo adapter shares the names listed here."""

from .buffers import Expression, sparsity_of, to_dm
from .objective import CompiledObjective

__all__ = ["CompiledObjective", "Expression", "sparsity_of", "to_dm"]
