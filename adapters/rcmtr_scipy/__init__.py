"""Rcmtr for `scipy.optimize.minimize(..., method=rcmtr)`."""

from .method import rcmtr

__all__ = ["rcmtr"]
