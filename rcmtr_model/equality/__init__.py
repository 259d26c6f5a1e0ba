"""The flows for linear equalities alone: the paper's, and the default."""
