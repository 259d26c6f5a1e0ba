"""Rcmtr under each name that means Ipopt in Pyomo, with that name's interface."""

from .registry import install, uninstall

__all__ = ["install", "uninstall"]
