# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Fletcher and Leyffer's filter: it keeps steps that trade f against the rows from going in circles."""

from __future__ import annotations

from math import nan

from .parameters import GAMMA_THETA


class Filter:
    """Pairs of a violation theta and a barrier function phi. Values of phi under another mu cannot be compared.

    So in the free mode only the ceiling is left: theta_max = max(1, theta at the start). Under Ipopt's, which is 1e4
    times that, f can lead the iterates far off the rows, and across their poles.
    """

    _theta_max: float
    _mu: float

    def __init__(self, first_theta: float) -> None:
        self._theta_max, self._mu = max(1.0, first_theta), nan
        self._entries: list[tuple[float, float]] = []

    def clear(self) -> None:
        self._entries = []

    def resize(self, theta: float) -> None:
        """After new sizes have changed the violation to theta."""
        self._theta_max, self._entries = max(self._theta_max, theta), []

    def add(self, theta: float, phi: float, mu: float) -> None:
        if mu != self._mu:
            self._entries, self._mu = [], mu
        self._entries.append(((1 - GAMMA_THETA) * theta, phi))

    def rejects(self, theta: float, phi: float, mu: float, present: float = 0.0) -> bool:
        """Whether theta >= (1 - gamma_theta) theta_k and phi >= phi_k for some entry k, or theta > theta_max.

        An escape from a saddle may have left the `present` violation above the ceiling, which it then replaces.
        """
        old_theta: float
        old_phi: float
        if mu == self._mu:
            for old_theta, old_phi in self._entries:
                if theta >= old_theta and phi >= old_phi:
                    return True
        return theta > max(self._theta_max, present)
