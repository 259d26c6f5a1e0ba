"""How a callback tells that it has no value."""


class CyIpoptEvaluationError(ArithmeticError):
    """Raised by a callback, it rejects the trial point. Any other exception ends the solve, and is raised again."""
