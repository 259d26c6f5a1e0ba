"""`rcmtr-run script.py [args]` runs an unedited script with Rcmtr standing in for Ipopt."""

from .command import main

__all__ = ["main"]
