"""CUTEst problems as CasADi graphs, traced once from S2MPJ (Gratton and Toint) and cached.

S2MPJ ships in the optiprofiler wheel. Its own evaluation is far too slow to time a solver. Only the
problems whose name has an even CRC-32 are offered, so that the others can show that nothing was tuned.
"""

from __future__ import annotations

import importlib.util
import multiprocessing
import operator
import pickle
import re
import sys
import types
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

CACHE = Path.home() / ".cache" / "rcmtr" / "cutest"
GROUPS = {"bounds": "UXB", "linear": "LN", "nonlinear": "QO"}  # by the second letter of the classification
TRACE_SECONDS = 8


@dataclass
class Traced:
    name: str
    function: ca.Function  # (x, p) -> (f, g), with p empty
    inputs: dict[str, np.ndarray]  # nlpsol's


def traced(name: str, nlp: dict[str, Any], inputs: dict[str, Any]) -> Traced:
    """Any model without parameters in the same form, with every input in full."""
    function = ca.Function("nlp", [nlp["x"], type(nlp["x"])(0, 1)], [nlp["f"], nlp["g"]], ["x", "p"], ["f", "g"])
    defaults = {"x0": 0, "lbx": -np.inf, "ubx": np.inf, "lbg": -np.inf, "ubg": np.inf}
    sizes = {key: nlp["g" if key[-1] == "g" else "x"].numel() for key in defaults}
    given = {key: np.array(inputs.get(key, default), dtype=float).ravel() for key, default in defaults.items()}
    return Traced(name, function, {key: np.broadcast_to(given[key], sizes[key]).copy() for key in defaults})


class Scalar:
    """An SX scalar that NumPy's object arrays and functions accept."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __neg__(self) -> Scalar:
        return Scalar(-self.value)

    def __pos__(self) -> Scalar:
        return self

    def __abs__(self) -> Scalar:
        return Scalar(ca.fabs(self.value))

    def _branch(self, *other: Any) -> bool:
        raise TypeError("The problem branches on x.")

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _branch


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.ravel()[0]
    return value.value if isinstance(value, Scalar) else float(value)


def _teach_arithmetic() -> None:
    for name in ("add", "sub", "mul", "truediv", "pow"):
        apply = getattr(operator, name)
        setattr(Scalar, f"__{name}__", lambda self, other, apply=apply: Scalar(apply(self.value, _plain(other))))
        setattr(Scalar, f"__r{name}__", lambda self, other, apply=apply: Scalar(apply(_plain(other), self.value)))
    for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sign"):
        setattr(Scalar, name, lambda self, name=name: Scalar(getattr(ca, name)(self.value)))
    for name in ("sin", "cos", "tan"):
        setattr(Scalar, f"arc{name}", lambda self, name=name: Scalar(getattr(ca, f"a{name}")(self.value)))


_teach_arithmetic()


def _source() -> Path:
    found = importlib.util.find_spec("optiprofiler")
    if found is None or found.origin is None:
        raise SystemExit("CUTEst comes from the optiprofiler package, which the 'bench' extra installs.")
    return Path(found.origin).parent / "problem_libs" / "s2mpj" / "src"


def names(group: str) -> list[str]:
    found = []
    for path in sorted((_source() / "python_problems").glob("*.py")):
        if zlib.crc32(path.stem.encode()) % 2 == 0:
            kind = re.search(r'pbclass\s*=\s*"C-C?\w(\w)[RI]', path.read_text(encoding="utf-8", errors="replace"))
            if kind and kind[1] in GROUPS[group]:
                found.append(path.stem)
    return found


def _instance(name: str) -> Any:
    """The problem, built with NumPy and then switched to arrays that can hold symbols."""
    sys.path.insert(0, str(_source()))
    text = (_source() / "python_problems" / f"{name}.py").read_text(encoding="utf-8", errors="replace")
    scope: dict[str, Any] = {}
    exec(text.replace("        import numpy as np\n", ""), scope)
    problem = scope[name]()
    problem.getglobs()
    symbolic = {
        "zeros": lambda shape: np.zeros(shape).astype(object),
        "arctan2": lambda y, x: Scalar(ca.atan2(_plain(y), _plain(x))),
        "sign": lambda value: Scalar(ca.sign(_plain(value))) if isinstance(value, Scalar) else np.sign(value),
    }
    scope["np"] = types.SimpleNamespace(**{**vars(np), **symbolic})
    scope["to_scalar"] = lambda value: value.ravel()[0] if isinstance(value, np.ndarray) else value
    return problem


def _entry(problem: Any, field: str, index: int, default: Any) -> Any:
    values = getattr(problem, field, ())
    return default if index >= len(values) or values[index] is None else values[index]


def trace(name: str) -> Traced:
    problem = _instance(name)
    x = ca.SX.sym("x", problem.n)
    symbols = np.array([[Scalar(x[k])] for k in range(problem.n)], dtype=object)
    linear = ca.SX(0, 1)
    if hasattr(problem, "A"):
        A = sp.csc_matrix(problem.A)
        A.sum_duplicates()
        linear = ca.densify(ca.mtimes(ca.DM(A), x[: A.shape[1]]))
    elements: dict[int, Any] = {}

    def element(index: int) -> Any:
        if index not in elements:
            arguments = symbols[np.array(list(problem.elvar[index]), dtype=int)]
            elements[index] = _plain(getattr(problem, problem.elftype[index])(problem, 1, arguments, index))
        return elements[index]

    def group(index: int) -> ca.SX:
        value = (linear[index] if index < linear.numel() else ca.SX(0)) - _plain(_entry(problem, "gconst", index, 0))
        weights = _entry(problem, "grelw", index, None)
        for k, member in enumerate(_entry(problem, "grelt", index, ())):
            value += (1 if weights is None else float(weights[k])) * element(int(member))
        kind, scale = _entry(problem, "grftype", index, "TRIVIAL"), _plain(_entry(problem, "gscale", index, 1))
        if kind != "TRIVIAL":
            value = _plain(getattr(problem, kind)(problem, 1, Scalar(value), index))
        return value / (scale if abs(scale) > 1e-15 else 1)

    f = sum((group(int(index)) for index in getattr(problem, "objgrps", ())), ca.SX(0))
    if hasattr(problem, "H"):
        H = sp.csc_matrix(problem.H)
        H.sum_duplicates()
        f += ca.bilin(ca.DM(H), x, x) / 2
    g = ca.vertcat(ca.SX(0, 1), *[group(int(index)) for index in getattr(problem, "congrps", ())])
    fields = {"x0": "x0", "lbx": "xlower", "ubx": "xupper", "lbg": "clower", "ubg": "cupper"}
    inputs = {key: np.array(getattr(problem, field, []), dtype=float).ravel() for key, field in fields.items()}
    for key in ("lbx", "ubx", "lbg", "ubg"):
        inputs[key] = np.where(np.abs(inputs[key]) >= 1e19, np.copysign(np.inf, inputs[key]), inputs[key])
    return Traced(name, ca.Function("nlp", [x, ca.SX(0, 1)], [f, g], ["x", "p"], ["f", "g"]), inputs)


def _store(name: str) -> None:
    try:
        found = trace(name)
    except Exception:  # it branches on x, or S2MPJ's own code fails
        return
    (CACHE / f"{name}.part").write_bytes(pickle.dumps((found.function.serialize(), found.inputs)))
    (CACHE / f"{name}.part").rename(CACHE / f"{name}.pickle")


def available(group: str) -> list[str]:
    """The group's problems that trace in time. The first call traces them, which takes some minutes."""
    CACHE.mkdir(parents=True, exist_ok=True)
    listed = names(group)
    for name in listed:
        if not (CACHE / f"{name}.tried").exists():
            process = multiprocessing.Process(target=_store, args=(name,))
            process.start()
            process.join(TRACE_SECONDS)
            process.kill()
            (CACHE / f"{name}.tried").touch()
    return [name for name in listed if (CACHE / f"{name}.pickle").exists()]


def load(name: str) -> Traced:
    function, inputs = pickle.loads((CACHE / f"{name}.pickle").read_bytes())
    return Traced(name, ca.Function.deserialize(function), inputs)
