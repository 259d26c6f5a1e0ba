"""How a callback tells that it has no value, and what is wrong with a problem."""

from rcmtr_model import ModelError


class CyIpoptEvaluationError(ArithmeticError):
    """Raised by a callback, it rejects the trial point. Any other exception ends the solve, and is raised again."""


class WrongProblem(ModelError):
    """Under the name cyipopt it is logged, and the solve ends with this status of Ipopt's."""

    def __init__(self, message: str, status: int = -11) -> None:
        super().__init__(message)
        self.status = status
