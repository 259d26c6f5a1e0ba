"""Reads CasADi graphs for the engine, and evaluates those that cannot be read."""
