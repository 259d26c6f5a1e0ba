"""Benchmarks beside peer solvers. Run them from the repository root, as `python -m benchmarks.<name>`."""
