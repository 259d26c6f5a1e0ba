"""WaterTAP's 'ipopt-watertap' and 'cyipopt-watertap', without their need for PyNumero's compiled library.

They set their default options, scale the rows for Ipopt, and call the solver under Ipopt's name. Rcmtr scales rows
itself, so only that middle step is replaced. A wrapper makes its solver before that step, and that is when this runs.
"""

from __future__ import annotations

import sys
from typing import Any

from pyomo.environ import SolverFactory

_FOR_ROWS = "nlp_scaling_max_gradient", "nlp_scaling_min_value", "ignore_variable_scaling", "ignore_constraint_scaling"


def stand_in() -> None:
    """It does nothing unless the script has imported WaterTAP."""
    wrapper = getattr(sys.modules.get("watertap_solvers._base"), "_WaterTAPSolverWrapper", None)
    native = getattr(wrapper, "_is_user_scaling", None)
    if wrapper is None or native is None or native.__module__ == __name__:
        return

    def scales_rows(self: Any) -> bool:
        if not native(self):
            return False
        if not hasattr(SolverFactory(self.base_solver), "_session"):  # the name is Ipopt's again
            return True
        for name in _FOR_ROWS:
            self.options.pop(name, None)
        return False

    wrapper._is_user_scaling = scales_rows
