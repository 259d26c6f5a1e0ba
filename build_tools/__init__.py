"""Compiles the engine. CONTRIBUTING.md says how to use it."""
