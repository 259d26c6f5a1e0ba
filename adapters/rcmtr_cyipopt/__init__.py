"""Rcmtr with cyipopt's interface. After `install(as_ipopt=True)`, `import cyipopt` gives this package."""

# The imports are absolute, since the package also runs under that other name.
from rcmtr_cyipopt.exceptions import CyIpoptEvaluationError
from rcmtr_cyipopt.problem import Problem
from rcmtr_cyipopt.scipy_interface import minimize_ipopt
from rcmtr_cyipopt.stand_in import install, uninstall
from rcmtr_model.adapter_api import IPOPT_MESSAGES as STATUS_MESSAGES
from rcmtr_model.adapter_api import IPOPT_VERSION

__version__ = "1.7.0"  # of the cyipopt whose interface this is; libraries choose their calls by it

INF = 10**19


def set_logging_level(level: int | None = None) -> None:
    """cyipopt can log its own calls, and there are none here."""


def __getattr__(name: str) -> object:
    if name in ("IpoptProblemWrapper", "get_bounds", "get_constraint_bounds", "get_constraint_dimensions"):
        raise AttributeError(f"Rcmtr does not offer cyipopt's helper {name}. Use minimize_ipopt or Problem.")
    raise AttributeError(f"module 'cyipopt' has no attribute '{name}'")


__all__ = [
    "INF",
    "IPOPT_VERSION",
    "STATUS_MESSAGES",
    "CyIpoptEvaluationError",
    "Problem",
    "install",
    "minimize_ipopt",
    "set_logging_level",
    "uninstall",
]
