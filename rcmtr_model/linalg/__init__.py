"""Symmetric matrices: Hessians, and the choice of a factorisation."""
