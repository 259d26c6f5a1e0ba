"""Vectors, masks and sparse matrices."""
