"""Evaluates CasADi graphs and their derivatives for the engine. The Pyomo adapter shares the names listed here."""

from .buffers import Expression, sparsity_of, to_dm
from .objective import CompiledLagrangian, CompiledObjective

__all__ = ["CompiledLagrangian", "CompiledObjective", "Expression", "sparsity_of", "to_dm"]
