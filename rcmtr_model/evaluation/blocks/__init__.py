"""Functions that a graph calls, each with its own derivatives."""
