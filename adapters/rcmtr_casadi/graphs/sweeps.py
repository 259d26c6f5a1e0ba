"""Reads the matrix of an affine graph from products with seeds."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import Csr, Vector, entry_rows, some_rows, transposed, with_values

from .buffers import Buffered, Expression, dense, sparsity_of, transposed_pattern

_FEW_SWEEPS = 16  # not worth looking for fewer


class SweptMatrix:
    """A comes from numerical sweeps, since a symbolic Jacobian of dense rows takes minutes.

    Short rows are read by forward sweeps and long ones by reverse sweeps, each over a colouring,
    so a budget row among sparse rows costs one sweep more.
    """

    def __init__(self, x: Expression, p: Expression, g: Expression, function: ca.Function) -> None:
        """`function` maps x and p to g."""
        self._pattern = transposed(transposed_pattern(function.jac_sparsity(0, 0)))
        long = long_rows(self._pattern)
        self._sweeps: list[tuple[Buffered, Vector, Vector, Vector, Vector]] = []
        self.is_constant = True
        owners, columns = entry_rows(self._pattern), self._pattern.indices
        for reverse in (False, True):
            chosen = long == reverse
            entries = np.flatnonzero(chosen[owners])
            if entries.size == 0:
                continue
            seed = type(x).sym("seed", (g if reverse else x).numel())
            product = dense(ca.jtimes(g, x, seed, reverse))
            sweep = Buffered(ca.Function("sweep", [seed, x, p], [product]))
            # `depends_on` would miss a coefficient such as table[p], whose derivative is zero.
            self.is_constant &= (
                p.numel() == 0 or not ca.Function("free", [x, seed], [product], {"allow_free": True}).has_free()
            )
            part = some_rows(self._pattern, np.flatnonzero(chosen))
            colours = np.full(seed.numel(), -1)
            colours[chosen if reverse else slice(None)] = _colouring(transposed(part) if reverse else part)
            seeded, read = (owners, columns) if reverse else (columns, owners)
            entries = entries[np.argsort(colours[seeded[entries]], kind="stable")]
            ends = np.cumsum(np.bincount(colours[seeded[entries]]))
            self._sweeps.append((sweep, colours, entries, read[entries], ends))

    def at(self, p: Vector, x: Vector | None) -> Csr:
        """A does not depend on x, but the graph may compute other things from it. None stands for zeros."""
        held = np.append(np.zeros(self._pattern.width) if x is None else x, p)
        values = np.zeros(self._pattern.indices.size)
        for entries, found in self._swept(held):
            values[entries] = found
        return with_values(self._pattern, values)

    def _swept(self, held: Vector) -> Iterator[tuple[Vector, Vector]]:
        for sweep, colours, entries, places, ends in self._sweeps:
            sweep.hold(held)
            for colour, (start, end) in enumerate(zip([0, *ends], ends)):
                yield entries[start:end], sweep(1.0 * (colours == colour))[places[start:end]]


def long_rows(pattern: Csr) -> Vector:
    """Which rows of a CSR pattern to read by reverse sweeps."""
    return np.diff(pattern.indptr) > _best_split(pattern)


def _best_split(pattern: Csr) -> int:
    """The row length above which reverse sweeps are the fewer."""
    lengths = np.diff(pattern.indptr)
    longest = int(lengths.max(initial=0))
    if longest <= _FEW_SWEEPS:
        return longest

    def sweeps(limit: int) -> int:
        return limit + int(np.bincount(pattern.indices[np.repeat(lengths > limit, lengths)]).max(initial=0))

    return min([0, longest, *(4**k for k in range(1, 10) if 4**k < longest)], key=sweeps)


def _colouring(pattern: Csr) -> Vector:
    """A colour for each column, such that no row holds one colour twice."""
    size = pattern.shape[1]
    if 2 * np.diff(pattern.indptr).max() > size:
        return np.arange(size)
    groups = transposed_pattern(sparsity_of(pattern).uni_coloring())
    colours = np.zeros(size, dtype=int)
    colours[groups.indices] = entry_rows(groups)
    return colours
