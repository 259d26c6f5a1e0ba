"""cyipopt's `Problem`."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from rcmtr_cyipopt.exceptions import WrongProblem
from rcmtr_cyipopt.solving import checked_option, parsed, solved, unsolved, vectors
from rcmtr_cyipopt.structures import Structure
from rcmtr_model import Iterate, ModelError, Options
from rcmtr_model.adapter_api import Csr, Product, Vector, intermediate_arguments, same_values


class Problem:
    """min f(x) subject to lb <= x <= ub and cl <= g(x) <= cu, with n variables and m rows.

    The callbacks are methods of `problem_obj`, or else of a subclass: `objective` and `gradient`; with rows,
    `constraints` and `jacobian`; and if wanted `jacobianstructure`, `hessian`, `hessianstructure` and `intermediate`.
    """

    # Subclasses have attributes of their own, which these names must not meet.
    __model: _Callbacks
    __limits: dict[str, Vector]
    __sense: float  # that `set_problem_scaling` gave
    __direction: float  # and that of the running solve: -1 to maximise

    def __init__(
        self, n: int, m: int, problem_obj: Any = None, lb: Any = None, ub: Any = None, cl: Any = None, cu: Any = None
    ) -> None:
        if not (isinstance(n, Integral) and isinstance(m, Integral) and n > 0 and m >= 0):
            raise TypeError(f"n must be a positive integer, and m zero or one too, not {n!r} and {m!r}.")
        if m and cl is None and cu is None:
            raise ModelError("With rows, cl or cu is needed.")
        self.__model = _Callbacks(self if problem_obj is None else problem_obj, int(n), int(m))
        self.__limits = {"lower": _sized(lb, n, "lb", -np.inf), "upper": _sized(ub, n, "ub", np.inf)}
        if m:
            self.__limits.update(
                constraint_lower=_sized(cl, m, "cl", -np.inf), constraint_upper=_sized(cu, m, "cu", np.inf)
            )
        self.__options: dict[str, Any] = (
            {} if self.__model.has("hessian") else {"hessian_approximation": "limited-memory"}
        )
        self.__scaling: dict[str, Any] = {}
        self.__sense = self.__direction = 1.0
        self.__iterate: list[Iterate] = []

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        self.__options.update([checked_option(keyword, val)])

    def set_problem_scaling(self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None) -> None:
        """They count under nlp_scaling_method=user-scaling. Of `obj_scaling` only the sign matters."""
        self.__scaling = {
            "variable_scaling": _sized(x_scaling, self.__model.n, "x_scaling", 1.0),
            "constraint_scaling": _sized(g_scaling, self.__model.m, "g_scaling", 1.0),
        }
        self.__sense = float(np.sign(float(obj_scaling)))

    def close(self) -> None:
        """There is nothing to free."""

    def solve(self, x: Any, lagrange: Any = (), zl: Any = (), zu: Any = ()) -> tuple[Vector, dict[str, Any]]:
        """x and `info`. Multipliers give a warm start. Beyond cyipopt's, `info` has the solver's own `message`."""
        try:
            return self.__solve(x, lagrange, zl, zu)
        except WrongProblem as error:
            info = unsolved(error, _sized(x, self.__model.n, "x0", 0.0), self.__model.m)
            return info["x"], info

    def __solve(self, x: Any, lagrange: Any, zl: Any, zu: Any) -> tuple[Vector, dict[str, Any]]:
        model, options = self.__model, parsed(self.__options)
        starts = ((lagrange, model.m, "lagrange"), (zl, model.n, "zl"), (zu, model.n, "zu"))
        rows, lower, upper = (_sized(each if np.size(each) else None, size, name, 0.0) for each, size, name in starts)
        arguments = {"x0": _sized(x, model.n, "x0", 0.0), "bound_multipliers": upper - lower, **self.__limits}
        arguments |= model.functions(options)
        arguments |= {"constraint_multipliers": rows} if model.m else {}
        if options.nlp_scaling_method == "user-scaling":
            arguments |= self.__scaling
            options = replace(options, obj_scaling_factor=self.__sense * options.obj_scaling_factor)
        self.__direction = options.sense
        info = solved(arguments, options, self.__observe if model.has("intermediate") else None)[1]
        return info["x"], info

    def __observe(self, iterate: Iterate) -> bool:
        self.__iterate = [iterate]
        try:
            wish = self.__model.owner.intermediate(*intermediate_arguments(iterate))
        finally:
            self.__iterate = []
        return wish is not None and not wish

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector]:
        """In `intermediate`: x, g and the multipliers, always in the model's own units."""
        if not self.__iterate:
            raise RuntimeError("This can only be called during a call to solve, in the callback `intermediate`.")
        return vectors(self.__iterate[0], self.__direction)

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector]:
        """In `intermediate`: the residuals of the optimality conditions."""
        now, model, limits = self.get_current_iterate(), self.__model, self.__limits
        x, g, y = now["x"], now["g"], now["mult_g"]
        low, high = limits.get("constraint_lower", g), limits.get("constraint_upper", g)
        slopes = np.ravel(model.gradient(x)) - now["mult_x_L"] + now["mult_x_U"]
        return {
            "x_L_violation": np.maximum(limits["lower"] - x, 0.0),
            "x_U_violation": np.maximum(x - limits["upper"], 0.0),
            "compl_x_L": now["mult_x_L"] * np.nan_to_num(x - limits["lower"]),
            "compl_x_U": now["mult_x_U"] * np.nan_to_num(limits["upper"] - x),
            "grad_lag_x": slopes + Product(model.jacobian(x)).T @ y if model.m else slopes,
            "g_violation": np.maximum(np.maximum(low - g, g - high), 0.0),
            "compl_g": np.abs(y) * np.where(y == 0, 0.0, np.where(self.__direction * y > 0, high - g, g - low)),
        }

    addOption, setProblemScaling = add_option, set_problem_scaling  # their names before cyipopt 1.0


class _Callbacks:
    """Derivatives follow the values at the same x, as in Ipopt. Libraries with one forward pass rely on that."""

    def __init__(self, owner: Any, n: int, m: int) -> None:
        self.owner, self.n, self.m = owner, n, m
        for name in ("objective", "gradient", "constraints", "jacobian")[: 4 if m else 2]:
            if not self.has(name):
                raise ModelError(f"The callback '{name}' must be defined.")
        self._structures: dict[str, Structure] = {}
        self._last = dict.fromkeys(("objective", "constraints")[: 2 if m else 1], np.zeros(0))

    def has(self, name: str) -> bool:
        return getattr(self.owner, name, None) is not None

    def functions(self, options: Options) -> dict[str, Any]:
        """The keyword arguments of an `rcmtr_model.Problem`. The structures are read anew for each solve."""
        self._last = dict.fromkeys(self._last, np.zeros(0))
        found: dict[str, Any] = {"objective": lambda x: self._value("objective", x), "gradient": self.gradient}
        if self.m:
            self._read("jacobian", self.m)
            found.update(constraints=lambda x: self._value("constraints", x), jacobian=self.jacobian)
            if options.jacobian_approximation != "exact" and self.has("jacobianstructure"):
                found["jacobian_sparsity"] = self._structures["jacobian"].sparsity()
        if options.hessian_approximation == "exact" and self.has("hessian"):
            self._read("hessian", self.n)
            found["lagrangian_hessian" if self.m else "hessian"] = self._hessian
        return found

    def _read(self, name: str, height: int) -> None:
        if self.has(f"{name}structure"):
            places = getattr(self.owner, f"{name}structure")()
        else:
            places = np.tril_indices(self.n) if name == "hessian" else np.indices((height, self.n))
        self._structures[name] = Structure(name, places, (height, self.n), name == "hessian")

    def _value(self, name: str, x: Vector) -> Any:
        self._last[name] = np.zeros(0)
        value, self._last[name] = getattr(self.owner, name)(x.copy()), x
        return value

    def _visit(self, x: Vector) -> Vector:
        for name, last in self._last.items():
            if not same_values(last, x):
                self._value(name, x.copy())
        return x.copy()

    def gradient(self, x: Vector) -> Any:
        return self.owner.gradient(self._visit(x))

    def jacobian(self, x: Vector) -> Csr:
        return self._structures["jacobian"].matrix(self.owner.jacobian(self._visit(x)))

    def _hessian(self, x: Vector, weight: float = 1.0, multipliers: Vector | None = None) -> Csr:
        rows = np.zeros(0) if multipliers is None else multipliers
        return self._structures["hessian"].matrix(self.owner.hessian(self._visit(x), rows, weight))


def _sized(given: Any, size: int, name: str, default: float) -> Vector:
    """A None among the entries stands for the default too."""
    values = np.full(size, default) if given is None else np.array(given, dtype=float).ravel()
    if values.size != size:
        raise ModelError(f"{name} has {values.size} entries, but {size} are needed.")
    if given is not None and np.asarray(given).dtype == object:
        values[np.equal(np.ravel(given), None)] = default  # type: ignore[call-overload]
    return values
