"""Factorisations, and the matrices that they take."""
