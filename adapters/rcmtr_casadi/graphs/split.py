"""Separates the rows that are proved affine in x from all others."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import Vector

from .buffers import Expression, checked_function, to_numpy
from .degrees import AFFINE, Degrees, is_smooth

_MOST_EXPANDED = 5000  # rows; expanding more, to find the affine ones among nonlinear ones, costs more than it saves
_STRAIGHT = 1e-9  # of the values; a second difference above it shows that a row is curved


@dataclass
class Split:
    """The affine part computes nothing of the other rows, so it can be evaluated anywhere."""

    linear: Vector
    nonlinear: Vector
    affine_part: Expression
    nonlinear_part: Expression
    function: ca.Function | None = None  # of x and p, where all of g is affine


def split_rows(x: Expression, p: Expression, g: Expression) -> Split:
    function = checked_function("g", [x, p], g)
    if isinstance(g, ca.MX):
        return _split_pieces(x, p, g, Degrees(function))
    affine = _affine_entries(function)
    parts = _picked(g, affine), _picked(g, ~affine)
    return Split(np.flatnonzero(affine), np.flatnonzero(~affine), *parts, function if affine.all() else None)


def _affine_entries(function: ca.Function) -> Vector:
    if function.nnz_out(0) and is_smooth(function):
        return ~np.array(function.which_depends(function.name_in(0), function.name_out(), 2, True), dtype=bool)
    return Degrees(function).by_entry() <= AFFINE


def _picked(rows: Expression, mask: Vector) -> Expression:
    if mask.all():
        return rows
    return rows.nz[np.flatnonzero(mask).tolist()] if mask.any() else type(rows)(0, 1)


def _split_pieces(x: ca.MX, p: ca.MX, g: ca.MX, degrees: Degrees) -> Split:
    """g is a stack of pieces, each with one degree. Where that may hide affine rows, the piece is expanded."""
    if all(degree <= AFFINE for _, degree in degrees.outputs):
        return Split(np.arange(g.numel()), np.arange(0), g, ca.MX(0, 1), degrees.function)
    pieces = [(degrees.function.instruction_MX(k).dep(0), degree <= AFFINE) for k, degree in degrees.outputs]
    proved = np.repeat([affine for _, affine in pieces], [piece.nnz() for piece, _ in pieces])
    affine_part, rest = (
        ca.vertcat(
            ca.MX(0, 1),
            *(ca.sparsity_cast(piece, ca.Sparsity.dense(piece.nnz())) for piece, affine in pieces if affine == wanted),
        )
        for wanted in (True, False)
    )
    linear, nonlinear = np.flatnonzero(proved), np.flatnonzero(~proved)
    expanded = None if degrees.opaque else _expanded_if_promising(ca.Function("rest", [x, p], [rest]))
    if expanded is not None and (hidden := _affine_entries(expanded)).any():
        symbols = expanded.sx_in()
        found = ca.Function("affine", symbols, [_picked(expanded(*symbols), hidden)])(x, p)
        linear, nonlinear, rest = np.append(linear, nonlinear[hidden]), nonlinear[~hidden], _picked(rest, ~hidden)
        order = np.argsort(linear)
        linear, affine_part = linear[order], ca.vertcat(affine_part, found).nz[order.tolist()]
    return Split(linear, nonlinear, affine_part, rest)


def _expanded_if_promising(function: ca.Function) -> ca.Function | None:
    """Expanding a long graph takes far longer than solving it, so it is done only for rows that look straight."""
    random = np.random.default_rng(0)
    base, way, p = (random.uniform(0.1, 0.5, function.nnz_in(k)) for k in (0, 0, 1))
    try:
        parameters = ca.DM(function.sparsity_in(1), p)
        first, middle, last = (to_numpy(function(base + k * way, parameters)) for k in range(3))
        with np.errstate(all="ignore"):
            straight = np.abs(first - 2 * middle + last) <= _STRAIGHT * (np.abs(first) + np.abs(last))
        return function.expand() if straight.all() or (straight.any() and straight.size <= _MOST_EXPANDED) else None
    except RuntimeError:  # a node such as solve() has no scalar form
        return None
