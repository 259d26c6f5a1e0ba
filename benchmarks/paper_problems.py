"""The test problems of Luo and Xiao's section 4, as CasADi expressions.

The paper names its problems without defining them. Examples 1 to 9 are reconstructions that match
its tables; the rest follow Surjanovic and Bingham's library or Adorio and Diliman's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp
from casadi import cos, exp, fabs, pi, sin, sqrt, sum1, sumsqr

LEFT_OUT = {
    18: "LLS 3 has no definition outside a source that was not available",
}


@dataclass(frozen=True)
class PaperProblem:
    number: int
    name: str
    n: int
    paper_f: float
    objective: Callable[[Any], Any]
    block: tuple[list[list[float]], list[float]] | None = None

    def rows(self) -> tuple[sp.csc_matrix, np.ndarray]:
        if self.block is None:
            return paper_rows(self.n)
        matrix, sides = self.block
        count = self.n // len(matrix[0])
        return sp.kron(sp.identity(count), np.array(matrix, dtype=float), format="csc"), np.tile(sides, count) * 1.0

    def nlp(self, kind: Any = ca.SX) -> tuple[dict[str, Any], np.ndarray]:
        x = kind.sym("x", self.n)
        A, b = self.rows()
        return {"x": x, "f": self.objective(x), "g": ca.mtimes(ca.DM(sp.csc_matrix(A)), x)}, b


def paper_rows(n: int) -> tuple[sp.csc_matrix, np.ndarray]:
    """A = [A1, A2]: A1 is tridiagonal (1, 2, 1), and A2's rows are all ones and all twos in turn.

    For n = 3 the paper's table says m = 2, but its values are those of m = 1.
    """
    m = n // 2
    left = 2 * np.eye(m) + np.eye(m, k=1) + np.eye(m, k=-1)
    return sp.csc_matrix(np.hstack([left, np.outer(1 + np.arange(m) % 2, np.ones(n - m))])), np.full(m, 2.0)


def _blocks(size: int, term: Callable[..., Any], constant: float = 0.0) -> Callable[[Any], Any]:
    return lambda x: sum1(term(*(x[k::size] for k in range(size)))) + constant


def _pairs(term: Callable[[Any, Any], Any], constant: float = 0.0) -> Callable[[Any], Any]:
    return _blocks(2, term, constant)


def _index(x: Any) -> ca.DM:
    return ca.DM(np.arange(1.0, x.numel() + 1))


def _zakharov(x: Any) -> Any:
    weighted = ca.dot(_index(x), x) / 2
    return sumsqr(x) + weighted**2 + weighted**4


def _ackley(x: Any) -> Any:
    return -20 * exp(-0.2 * sqrt(sumsqr(x) / x.numel())) - exp(sum1(cos(2 * pi * x)) / x.numel()) + 20 + np.e


def _dixon_price(x: Any) -> Any:
    return (x[0] - 1) ** 2 + ca.dot(_index(x)[1:], (2 * x[1:] ** 2 - x[:-1]) ** 2)


def _griewank(x: Any) -> Any:
    factors = cos(x / sqrt(_index(x)))
    while factors.numel() > 1:
        half = factors.numel() // 2
        product = factors[:half] * factors[half : 2 * half]
        factors = ca.vertcat(product, factors[-1]) if factors.numel() % 2 else product
    return sumsqr(x) / 4000 - factors + 1


def _levy(x: Any) -> Any:
    w = 1 + (x - 1) / 4
    middle = sum1((w[:-1] - 1) ** 2 * (1 + 10 * sin(pi * w[:-1] + 1) ** 2))
    return sin(pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


def _molecular(x: Any) -> Any:
    signs = ca.DM((-1.0) ** np.arange(1, x.numel() + 1))
    return sum1(1 + cos(3 * x) + signs / sqrt(10.60099896 - 4.141720682 * cos(x)))


def _powell(a: Any, b: Any, c: Any, d: Any) -> Any:
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


def _stretched_v(x: Any) -> Any:
    """In the form of Jamil and Yang's survey (2013), "Stretched V sine wave". No solver in the paper converged."""
    squares = x[1:] ** 2 + x[:-1] ** 2
    return sum1(squares**0.25 * (sin(50 * squares**0.1) ** 2 + 0.1))


def _shubert(x: Any) -> Any:
    return -sum1(sum(j * sin((j + 1) * x + j) for j in range(1, 6)))


def _beale(u: Any, v: Any) -> Any:
    return sum((c - u + u * v**k) ** 2 for k, c in ((1, 1.5), (2, 2.25), (3, 2.625)))


def _branin(u: Any, v: Any) -> Any:
    return (v - 5.1 / (4 * pi**2) * u**2 + 5 / pi * u - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * cos(u) + 10


def _hosaki(u: Any, v: Any) -> Any:
    return (1 - 8 * u + 7 * u**2 - 7 / 3 * u**3 + u**4 / 4) * v**2 * exp(-v)


def _levy_13(u: Any, v: Any) -> Any:
    waves = (u - 1) ** 2 * (1 + sin(3 * pi * v) ** 2) + (v - 1) ** 2 * (1 + sin(2 * pi * v) ** 2)
    return sin(3 * pi * u) ** 2 + waves


def _perm(x: Any) -> Any:
    j = _index(x)
    return sum(sum1((j**i + 10) * ((x / j) ** i - 1)) ** 2 for i in range(1, x.numel() + 1))


def _power_sum(x: Any) -> Any:
    return sum((sum1(x**i) - b) ** 2 for i, b in enumerate((8, 18, 44, 114), start=1))


def _bohachevsky(u: Any, v: Any) -> Any:
    return u**2 + 2 * v**2 - 0.3 * cos(3 * pi * u) - 0.4 * cos(4 * pi * v) + 0.7


def _six_humps(u: Any, v: Any) -> Any:
    return (4 - 2.1 * u**2 + u**4 / 3) * u**2 + u * v + 4 * (v**2 - 1) * v**2


def _colville(a: Any, b: Any, c: Any, d: Any) -> Any:
    valleys = 100 * (a**2 - b) ** 2 + (a - 1) ** 2 + (c - 1) ** 2 + 90 * (c**2 - d) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def _drop_wave(x: Any) -> Any:
    return -(1 + cos(12 * sqrt(sumsqr(x)))) / (sumsqr(x) / 2 + 2)


def _schaffer(wave: Callable[[Any, Any], Any]) -> Callable[[Any], Any]:
    return _pairs(lambda u, v: 0.5 + (wave(u**2, v**2) ** 2 - 0.5) / (1 + 0.001 * (u**2 + v**2)) ** 2)


def _box_betts(a: Any, b: Any, c: Any) -> Any:
    return sum((exp(-i * a / 10) - exp(-i * b / 10) - (np.exp(-i / 10) - np.exp(-i)) * c) ** 2 for i in range(1, 11))


def _chichinadze(u: Any, v: Any) -> Any:
    return u**2 - 12 * u + 11 + 10 * cos(pi * u / 2) + 8 * sin(5 * pi * u) - exp(-((v - 0.5) ** 2) / 2) / np.sqrt(5)


def _eggholder(u: Any, v: Any) -> Any:
    return -(v + 47) * sin(sqrt(fabs(v + u / 2 + 47))) - u * sin(sqrt(fabs(u - v - 47)))


def _exp2(u: Any, v: Any) -> Any:
    return sum((exp(-i * u / 10) - 5 * exp(-i * v / 10) - np.exp(-i / 10) + 5 * np.exp(-i)) ** 2 for i in range(10))


def _hansen(u: Any, v: Any) -> Any:
    first = sum((i + 1) * cos(i * u + i + 1) for i in range(5))
    return first * sum((j + 1) * cos((j + 2) * v + j + 1) for j in range(5))


def _hartmann(x: Any) -> Any:
    widths = [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]
    centres = 1e-4 * np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]])
    wells = zip((1.0, 1.2, 3.0, 3.2), widths, centres)
    return -sum(depth * exp(-ca.dot(ca.DM(width), (x - centre) ** 2)) for depth, width, centre in wells)


def _holder_table(u: Any, v: Any) -> Any:
    return -fabs(sin(u) * cos(v) * exp(fabs(1 - sqrt(u**2 + v**2) / pi)))


def _trefethen(u: Any, v: Any) -> Any:
    waves = exp(sin(50 * u)) + sin(60 * exp(v)) + sin(70 * sin(u)) + sin(sin(80 * v)) - sin(10 * (u + v))
    return waves + (u**2 + v**2) / 4


_OSBORNE = ([[1, 2, 1], [2, -1, -3]], [1, 4])
_SUM_IS_FOUR = ([[1, 1]], [4])

_TABLE: list[tuple[Any, ...]] = [
    (1, "Kim 1", 1000, 7.27e3, _pairs(lambda u, v: u**2 + 10 * v**2), _SUM_IS_FOUR),
    (2, "LLS 1", 1200, 1.44e3, _pairs(lambda u, v: (u - 2) ** 2 + 2 * (v - 1) ** 2, -5), ([[1, 4, 2]], [3])),
    (3, "Osborne 1", 1200, 715, sumsqr, _OSBORNE),
    (4, "Mak", 1000, 97.96, _pairs(lambda u, v: u**2 + v**6, -1), ([[1, 1]], [1])),
    (5, "LLS 2", 1000, 82.43, _pairs(lambda u, v: (u - 2) ** 4 + 2 * (v - 1) ** 6, -5), ([[1, 4]], [3])),
    (6, "Osborne 2", 1200, 514, _blocks(3, lambda a, b, c: a**2 + b**4 + c**6), _OSBORNE),
    (7, "Carlberg", 1000, 1.19e4, _pairs(lambda u, v: u**4 + 3 * v**2), _SUM_IS_FOUR),
    (8, "Kim 2", 1000, 4.22e4, _pairs(lambda u, v: u**4 + 10 * v**6), _SUM_IS_FOUR),
    (9, "Yamashita", 1200, 0.50, _blocks(3, lambda a, b, c: a**8 + b**6 + c**2), ([[1, 2, 2]], [1])),
    (10, "Quartic, no noise", 1000, 101, lambda x: sum1(x**4)),
    (11, "Rotated ellipsoid", 1000, 1.25e5, lambda x: ca.dot(_index(x)[::-1], x**2)),
    (12, "Sphere", 1000, 167, sumsqr),
    (13, "Sum squares", 1000, 4.08e4, lambda x: ca.dot(_index(x), x**2)),
    (14, "Trid", 1000, 582, lambda x: sumsqr(x - 1) - ca.dot(x[1:], x[:-1])),
    (15, "Booth", 2, 9.00, _pairs(lambda u, v: (u + 2 * v - 7) ** 2 + (2 * u + v - 5) ** 2)),
    (16, "Matyas", 2, 0.18, _pairs(lambda u, v: 0.26 * (u**2 + v**2) - 0.48 * u * v)),
    (17, "Zakharov", 10, 7.31, _zakharov),
    (19, "Ackley", 1000, 2.64, _ackley),
    (20, "Rosenbrock", 1000, 9.26e3, _pairs(lambda u, v: 100 * (v - u**2) ** 2 + (1 - u) ** 2)),
    (
        21,
        "Dixon-Price",
        1000,
        9.00e4,
        _dixon_price,
    ),
    (22, "Griewank", 1000, 0.86, _griewank),
    (23, "Levy", 1000, 71.06, _levy),
    (24, "Molecular energy", 1000, 469, _molecular),
    (25, "Powell", 1000, 4.26e3, _blocks(4, _powell)),
    (26, "Rastrigin", 1000, 2.93e3, lambda x: sum1(10 + x**2 - 10 * cos(2 * pi * x))),
    (27, "Schwefel", 1000, 4.19e5, lambda x: sum1(418.9829 - x * sin(sqrt(fabs(x))))),
    (28, "Styblinski-Tang", 1000, -9.61e3, lambda x: sum1(x**4 - 16 * x**2 + 5 * x) / 2),
    (29, "Shubert", 1000, 2.65e3, _shubert),
    (30, "Stretched V", 1000, 230, _stretched_v),
    (31, "Beale", 2, 3.35, _pairs(_beale)),
    (32, "Branin", 2, 15.90, _pairs(_branin)),
    (33, "Easom", 2, -4.19e-6, _pairs(lambda u, v: -cos(u) * cos(v) * exp(-((u - pi) ** 2) - (v - pi) ** 2))),
    (34, "Hosaki", 2, -0.56, _pairs(_hosaki)),
    (35, "Levy 13", 2, 0.63, _pairs(_levy_13)),
    (36, "McCormick", 2, 1.31, _pairs(lambda u, v: sin(u + v) + (u - v) ** 2 - 1.5 * u + 2.5 * v + 1)),
    (37, "Perm", 4, 1.19e3, _perm),
    (38, "Power sum", 4, 1.52e4, _power_sum),
    (39, "Price", 2, 7.06, _pairs(lambda u, v: (2 * u**3 * v - v**3) ** 2 + (6 * u - v**2 + v) ** 2)),
    (
        40,
        "Bohachevsky",
        2,
        2.36,
        _pairs(_bohachevsky),
    ),
    (41, "Colville", 4, 21.14, _blocks(4, _colville)),
    (42, "Drop wave", 2, -0.79, _drop_wave),
    (43, "Schaffer", 2, 0.61, _schaffer(lambda a, b: sin(sqrt(a + b)))),
    (
        44,
        "Six-hump camel",
        2,
        0.74,
        _pairs(_six_humps),
    ),
    (45, "Three-hump camel", 2, 0.55, _pairs(lambda u, v: 2 * u**2 - 1.05 * u**4 + u**6 / 6 + u * v + v**2)),
    (46, "Trecanni", 2, 2.36, _pairs(lambda u, v: u**4 + 4 * u**3 + 4 * u**2 + v**2)),
    (47, "Box-Betts", 3, 3.01e-13, _blocks(3, _box_betts)),
    (48, "Chichinadze", 2, 8.01, _pairs(_chichinadze)),
    (49, "Eggholder", 2, -69.60, _pairs(_eggholder)),
    (50, "Exp2", 2, 8.45, _pairs(_exp2)),
    (51, "Hansen", 2, -12.10, _pairs(_hansen)),
    (52, "Hartmann 3", 3, -3.84, _hartmann),
    (53, "Holder table", 2, -1.68, _pairs(_holder_table)),
    (54, "Michalewicz", 2, -1.00, lambda x: -sum1(sin(x) * sin(_index(x) * x**2 / pi) ** 20)),
    (55, "Schaffer 4", 2, 0.30, _schaffer(lambda a, b: cos(sin(a - b)))),
    (56, "Trefethen 4", 2, -1.36, _pairs(_trefethen)),
    (57, "Zettl", 2, 0.14, _pairs(lambda u, v: (u**2 + v**2 - 2 * u) ** 2 + u / 4)),
]

PROBLEMS = {row[0]: PaperProblem(*row) for row in _TABLE}
