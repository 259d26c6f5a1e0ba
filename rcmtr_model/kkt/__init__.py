"""The KKT system of a step: its dense, sparse and matrix-free solvers, the rows' rank, and the inertia correction."""
