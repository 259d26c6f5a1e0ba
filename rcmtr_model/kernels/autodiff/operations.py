"""The scalar operations of a graph: their values, their partial derivatives, and their degrees.

Each has the arguments x and y. One with a single argument takes y, and x is then the same node.
"""

from __future__ import annotations

import cython
import numpy as np
from cython import address
from cython.cimports.libc import math
from cython.cimports.rcmtr_model.kernels.views import LANES, LONG_KERNEL, Size, doubles, places

from ..arrays.reductions import Vector

# `if` is y where x is not zero, and otherwise zero whatever y is.
OPERATIONS = """* + - negative / pow atan2 hypot fmin fmax fmod remainder copysign if
    inverse sqrt exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf fabs
    sign floor ceil not < <= == != and or""".split()
_TIMES, _PLUS, _MINUS, _NEGATIVE, _OVER, _POW, _ATAN2, _HYPOT, _FMIN, _FMAX, _FMOD, _REMAINDER, _COPYSIGN = range(13)
_IF, _INVERSE, _SQRT, _EXP, _EXPM1, _LOG, _LOG1P, _SIN, _COS, _TAN, _ASIN, _ACOS, _ATAN, _SINH, _COSH = range(13, 28)
_TANH, _ASINH, _ACOSH, _ATANH, _ERF, _FABS, _SIGN, _FLOOR, _CEIL, _NOT, _LT, _LE, _EQ, _NE, _AND = range(28, 43)
_CALL, _RESULT = range(44, 46)  # the kinds of node that follow the operations

# Where each of the partial derivatives in x, y, xx, xy and yy is found. An _OWN one is computed by `differentiate`.
_ZERO, _ONE, _MINUS_ONE, _VALUE_OF_X, _VALUE_OF_Y, _OWN = range(6)
_SOURCES = {
    "*": (_VALUE_OF_Y, _VALUE_OF_X, _ZERO, _ONE, _ZERO),
    "+": (_ONE, _ONE, _ZERO, _ZERO, _ZERO),
    "-": (_ONE, _MINUS_ONE, _ZERO, _ZERO, _ZERO),
    "negative": (_ZERO, _MINUS_ONE, _ZERO, _ZERO, _ZERO),
    "/": (_OWN, _OWN, _ZERO, _OWN, _OWN),
    **dict.fromkeys(("pow", "atan2", "hypot"), (_OWN,) * 5),
    **dict.fromkeys(("fmin", "fmax", "fmod", "remainder"), (_OWN, _OWN, _ZERO, _ZERO, _ZERO)),
    "copysign": (_OWN, _ZERO, _ZERO, _ZERO, _ZERO),
    **dict.fromkeys(("if", "fabs"), (_ZERO, _OWN, _ZERO, _ZERO, _ZERO)),
    **dict.fromkeys(OPERATIONS[_SIGN:], (_ZERO,) * 5),
}
SOURCES = np.array([_SOURCES.get(name, (_ZERO, _OWN, _ZERO, _ZERO, _OWN)) for name in OPERATIONS], np.int32).ravel()

_CONSTANT, _AFFINE, _QUADRATIC, _GENERAL = range(4)
AFFINE, QUADRATIC, GENERAL = _AFFINE, _QUADRATIC, _GENERAL  # those are the compiler's own, and cannot be imported


def degree(kind: Size, x: Size, y: Size) -> Size:
    """An upper bound, from the degrees of the arguments. A step is general, although its derivatives are zero."""
    if kind == _TIMES:
        return min(x + y, _GENERAL)
    if kind <= _NEGATIVE or (kind == _OVER and y == _CONSTANT) or (kind == _IF and x == _CONSTANT):
        return max(x, y)
    return _GENERAL if x or y else _CONSTANT


def evaluate(
    values: Vector, kinds: Vector, firsts: Vector, seconds: Vector, starts: Vector, run: Size, end: Size
) -> cython.int:
    """In place, for some runs of nodes of one kind. Asking each node for its kind would take most of the time."""
    v, kind, a, b, start = doubles(values), places(kinds), places(firsts), places(seconds), places(starts)
    if start[end] - start[run] < LONG_KERNEL:
        return _evaluate(address(v[0]), address(kind[0]), address(a[0]), address(b[0]), address(start[run]), end - run)
    with cython.nogil:
        _evaluate(address(v[0]), address(kind[0]), address(a[0]), address(b[0]), address(start[run]), end - run)
    return 0


def evaluate_lanes(
    values: Vector, kinds: Vector, firsts: Vector, seconds: Vector, node: Size, end: Size, offset: Size, count: Size
) -> cython.int:
    """The same for some nodes, whose `count` values each lie side by side from values[offset + LANES * node] on."""
    v, kind, a, b = doubles(values), places(kinds), places(firsts), places(seconds)
    for k in range(node, end):
        if kind[k] >= _CALL:
            continue
        f: cython.p_double = address(v[offset + LANES * k])
        x: cython.p_double = address(v[offset + LANES * a[k]])
        y: cython.p_double = address(v[offset + LANES * b[k]])
        if kind[k] == _TIMES:
            for j in range(count):
                f[j] = x[j] * y[j]
        elif kind[k] == _PLUS:
            for j in range(count):
                f[j] = x[j] + y[j]
        elif kind[k] == _MINUS:
            for j in range(count):
                f[j] = x[j] - y[j]
        else:
            for j in range(count):
                f[j] = _binary(kind[k], x[j], y[j]) if kind[k] <= _IF else _unary(kind[k], x[j], y[j])
    return 0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _evaluate(
    v: cython.p_double, kinds: cython.p_int, a: cython.p_int, b: cython.p_int, starts: cython.p_int, runs: Size
) -> cython.int:
    for run in range(runs):
        start: Size = starts[run]
        end: Size = starts[run + 1]
        kind: Size = kinds[start]
        if kind == _TIMES:
            for k in range(start, end):
                v[k] = v[a[k]] * v[b[k]]
        elif kind == _PLUS:
            for k in range(start, end):
                v[k] = v[a[k]] + v[b[k]]
        elif kind == _MINUS:
            for k in range(start, end):
                v[k] = v[a[k]] - v[b[k]]
        elif kind < _CALL:
            for k in range(start, end):
                v[k] = _binary(kind, v[a[k]], v[b[k]]) if kind <= _IF else _unary(kind, v[a[k]], v[b[k]])
    return 0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _binary(kind: Size, x: float, y: float) -> float:
    if kind <= _POW:
        return -y if kind == _NEGATIVE else x / y if kind == _OVER else math.pow(x, y)
    if kind == _IF:
        return y if x != 0 else 0.0
    if kind <= _HYPOT:
        return math.atan2(x, y) if kind == _ATAN2 else math.hypot(x, y)
    if kind <= _FMAX:
        return math.fmin(x, y) if kind == _FMIN else math.fmax(x, y)
    return math.fmod(x, y) if kind == _FMOD else math.remainder(x, y) if kind == _REMAINDER else math.copysign(x, y)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _unary(kind: Size, x: float, y: float) -> float:
    """And the comparisons."""
    if kind <= _EXP:
        return 1 / y if kind == _INVERSE else math.sqrt(y) if kind == _SQRT else math.exp(y)
    if kind <= _LOG1P:
        return math.expm1(y) if kind == _EXPM1 else math.log(y) if kind == _LOG else math.log1p(y)
    if kind <= _TAN:
        return math.sin(y) if kind == _SIN else math.cos(y) if kind == _COS else math.tan(y)
    if kind <= _ATAN:
        return math.asin(y) if kind == _ASIN else math.acos(y) if kind == _ACOS else math.atan(y)
    if kind <= _TANH:
        return math.sinh(y) if kind == _SINH else math.cosh(y) if kind == _COSH else math.tanh(y)
    if kind <= _ATANH:
        return math.asinh(y) if kind == _ASINH else math.acosh(y) if kind == _ACOSH else math.atanh(y)
    if kind <= _SIGN:
        return math.erf(y) if kind == _ERF else math.fabs(y) if kind == _FABS else _sign(y)
    if kind <= _CEIL:
        return math.floor(y) if kind == _FLOOR else math.ceil(y)
    if kind <= _LE:
        return y == 0 if kind == _NOT else x < y if kind == _LT else x <= y
    if kind <= _NE:
        return x == y if kind == _EQ else x != y
    return x != 0 and y != 0 if kind == _AND else x != 0 or y != 0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _sign(y: float) -> float:
    return -1.0 if y < 0 else 1.0 if y > 0 else y


def differentiate(
    values: Vector,
    kinds: Vector,
    firsts: Vector,
    seconds: Vector,
    nodes: Vector,
    start: Size,
    offset: Size,
    count: Size,
    width: Size,
) -> cython.int:
    """In place: from the slot `start` on, the five partial derivatives of each of these nodes.

    A slot holds `count` values side by side, from values[offset + width * slot] on.
    """
    given, kind, a, b, node = doubles(values), places(kinds), places(firsts), places(seconds), places(nodes)
    for k in range(len(node)):
        i: Size = node[k]
        for lane in range(count):
            v: cython.p_double = address(given[offset + lane])
            d: cython.p_double = v + width * (start + 5 * k)
            if kind[i] <= _IF:
                _binary_partials(kind[i], v[width * a[i]], v[width * b[i]], v[width * i], d, width)
            else:
                _unary_partials(kind[i], v[width * b[i]], v[width * i], d, width)
    return 0


@cython.cfunc
@cython.exceptval(check=False)
def _binary_partials(kind: Size, x: float, y: float, f: float, d: cython.p_double, width: Size) -> cython.int:
    dx: Size = 0
    dy, dxx, dxy, dyy = width, 2 * width, 3 * width, 4 * width
    if kind == _OVER:
        d[dx] = 1 / y
        d[dy], d[dxy] = -f * d[dx], -d[dx] * d[dx]
        d[dyy] = -2 * f * d[dxy]
    elif kind == _POW:
        # The cases give the limits at x = 0, where the formulas say zero times infinity.
        lower: float = math.pow(x, y - 1)
        logarithm: float = 0.0 if x == 0 and y > 0 else math.log(x)
        d[dx] = y * lower if y != 0 else 0.0
        d[dxx] = 0.0 if y == 0 or y == 1 else y * (y - 1) * (lower / x if x != 0 else math.pow(x, y - 2))
        d[dy], d[dxy], d[dyy] = f * logarithm, lower * (1 + y * logarithm), f * logarithm * logarithm
    elif kind == _ATAN2:
        d[dx], d[dy] = y / (x * x + y * y), -x / (x * x + y * y)
        d[dxx], d[dxy], d[dyy] = 2 * d[dx] * d[dy], d[dy] * d[dy] - d[dx] * d[dx], -2 * d[dx] * d[dy]
    elif kind == _HYPOT:
        d[dx], d[dy] = x / f, y / f
        d[dxx], d[dxy], d[dyy] = d[dy] * d[dy] / f, -d[dx] * d[dy] / f, d[dx] * d[dx] / f
    elif kind <= _FMAX:
        d[dx] = 0.5 if x == y else 1.0 if f == x else 0.0
        d[dy] = 1 - d[dx]
    elif kind <= _REMAINDER:
        d[dx], d[dy] = 1.0, (f - x) / y
    else:
        d[dx], d[dy] = math.copysign(1.0, x) * math.copysign(1.0, y), x != 0
    return 0


@cython.cfunc
@cython.exceptval(check=False)
def _unary_partials(kind: Size, y: float, f: float, d: cython.p_double, width: Size) -> cython.int:
    dy, dyy = width, 4 * width
    slope: float
    if kind == _INVERSE:
        d[dy], d[dyy] = -f * f, 2 * f * f * f
    elif kind == _SQRT:
        d[dy], d[dyy] = 0.5 / f, -0.25 / (f * y)
    elif kind <= _EXPM1:
        d[dy] = d[dyy] = f if kind == _EXP else math.exp(y)
    elif kind <= _LOG1P:
        slope = 1 / (y if kind == _LOG else 1 + y)
        d[dy], d[dyy] = slope, -slope * slope
    elif kind <= _COS:
        d[dy], d[dyy] = math.cos(y) if kind == _SIN else -math.sin(y), -f
    elif kind == _TAN:
        d[dy], d[dyy] = 1 + f * f, 2 * f * (1 + f * f)
    elif kind <= _ACOS:
        slope = (1.0 if kind == _ASIN else -1.0) / math.sqrt(1 - y * y)
        d[dy], d[dyy] = slope, y * slope * slope * slope
    elif kind == _ATAN:
        slope = 1 / (1 + y * y)
        d[dy], d[dyy] = slope, -2 * y * slope * slope
    elif kind <= _COSH:
        d[dy], d[dyy] = math.cosh(y) if kind == _SINH else math.sinh(y), f
    elif kind == _TANH:
        d[dy], d[dyy] = 1 - f * f, -2 * f * (1 - f * f)
    elif kind <= _ACOSH:
        slope = 1 / math.sqrt(y * y + (1.0 if kind == _ASINH else -1.0))
        d[dy], d[dyy] = slope, -y * slope * slope * slope
    elif kind == _ATANH:
        slope = 1 / (1 - y * y)
        d[dy], d[dyy] = slope, 2 * y * slope * slope
    elif kind == _ERF:
        slope = math.M_2_SQRTPI * math.exp(-y * y)
        d[dy], d[dyy] = slope, -2 * y * slope
    else:
        d[dy] = _sign(y)
    return 0


def ignores(kind: Size, x: float) -> bool:
    """Whether the operation's value has nothing to do with its y."""
    return kind == _IF and x == 0


def value_of(kind: Size, x: float, y: float) -> float:
    if kind <= _MINUS:
        return x * y if kind == _TIMES else x + y if kind == _PLUS else x - y
    return _binary(kind, x, y) if kind <= _IF else _unary(kind, x, y)
