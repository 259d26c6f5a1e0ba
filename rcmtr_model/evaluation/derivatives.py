"""Records a tape's Jacobian and Hessian, each in the direction that is estimated to take fewer steps."""

from __future__ import annotations

import os
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np

from ..errors import TooLarge
from ..kernels.arrays.csr import Csr
from ..kernels.arrays.reductions import Vector
from ..kernels.autodiff.reach import hessian_costs, jacobian_cost, reach
from ..kernels.autodiff.steps import Steps
from ..kernels.autodiff.sweeps import Sweep
from ..kernels.autodiff.tape import Tape
from ..runtime.monitor import check_overdue

ALLOWANCE = 1e7  # terms of a sweep, which take a tenth of a second
FOR_EACH_NODE = 40.0  # and so many more; beyond that, another way is the cheaper
_DOUBT = 1.5  # of an estimate; the forward direction must win by more
_FEW_OUTPUTS = 3  # their reverse sweep is quicker than any estimate
_MOST_STEPS = 2**28  # the places of their numbers must fit 32 bits
_BYTES = 48  # for each step, at the peak of recording


def _pause() -> None:
    """Within a solve, a sweep obeys its time limits. Python looks for Ctrl-C whenever it enters a function."""
    check_overdue()


def _sweep(tape: Tape, seeds: int, forward: Vector | None, cost: float) -> Sweep:
    marks = np.zeros(tape.end, bool) if forward is None else forward
    return Sweep(tape, seeds, marks, int(min(_DOUBT * cost, _allowance(tape))), _pause)


def _allowance(tape: Tape) -> float:
    return ALLOWANCE + FOR_EACH_NODE * max(tape.end - tape.active, tape.edges[-1] / 2)


def _memory() -> float:
    """The bytes that this process may have at most, as far as the system tells."""
    most = inf
    with suppress(ImportError, ValueError):
        import resource

        most = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        most = min(most, limit if limit > 0 else inf)
    return most


class Slopes:
    """The plan of a tape's Jacobian. The nodes that few variables reach may be swept forward, the others in reverse."""

    def __init__(self, tape: Tape, has_other_way: bool) -> None:
        """Raises TooLarge beyond the allowance, or where the caller has no other way, beyond the memory."""
        self._tape, cost = tape, 0.0
        self._forward: Vector | None = None
        if len(tape.outputs) > _FEW_OUTPUTS:
            outputs = reach(tape, False)
            cost = jacobian_cost(tape, outputs, outputs, -1.0)
            if cost > _FEW_OUTPUTS * tape.edges[-1]:
                variables = reach(tape, True)
                limits = 4.0 ** np.arange(1, np.log2(2 * variables.max() + 1) / 2 + 1)
                least, limit = min((jacobian_cost(tape, variables, outputs, each), each) for each in limits)
                if _DOUBT * least < cost:
                    cost, self._forward = least, variables <= limit
        self._cost, self.is_long = cost, cost > ALLOWANCE and cost > _allowance(tape)
        if self.is_long and (has_other_way or cost > min(_memory() / _BYTES, _MOST_STEPS)):
            raise TooLarge(
                f"The Jacobian would take about {_BYTES * cost / 1e9:.0f} GB to prepare, since many rows share a long "
                "expression of many variables. Variables for the intermediate results would make it sparse."
            )

    def steps(self) -> tuple[Csr, Steps]:
        """With the pattern."""
        return _sweep(self._tape, 0, self._forward, self._cost).jacobian()


class Curvature:
    """The second derivatives of a tape. Those of its calls enter as couplings c (e_i e_j' + e_j e_i') of two slots."""

    def __init__(self, tape: Tape) -> None:
        self._tape, self.is_known = tape, True  # whether all calls have theirs
        self._parts: list[tuple[Any, Vector, Vector]] = []
        pairs = [np.zeros((0, 2), np.int32)]
        for group in tape.groups:
            triangle = group.batch.triangle() if group.slopes.size else _NONE
            if triangle is None:
                self.is_known = False
            elif len(triangle.indices):
                ends = np.array([np.arange(triangle.height).repeat(np.diff(triangle.indptr)), triangle.indices]).T
                # Arguments that all calls have in common, as in a fit, need their coupling only once.
                common = (group.arguments == group.arguments[0]).all(axis=0)[ends].all(axis=1)
                pairs += [group.arguments[0, ends[common]], group.arguments[:, ends[~common]].reshape(-1, 2)]
                self._parts.append((group, np.where(ends[:, 0] == ends[:, 1], 0.5, 1.0), common))
        self.pairs = np.concatenate(pairs).ravel()
        if self._parts:
            results = np.concatenate([group.results.ravel() for group, _, _ in self._parts])
            self._adjoints = _sweep(tape, len(tape.outputs), None, tape.edges[-1]).adjoints(results)
            self._weights = np.zeros((tape.lanes, results.size))

    def seeds(self, weights: Vector) -> Vector:
        """For each lane, the outputs' weights and then the couplings. The tape must have its partial derivatives."""
        if not self._parts:
            return weights
        self._adjoints.run(weights, self._weights)
        lanes, start = self._tape.lanes, 0
        found = [weights.reshape(lanes, -1)]
        for group, shares, common in self._parts:
            calls, outputs = group.results.shape
            by_lane = self._weights[:, start : start + calls * outputs].reshape(lanes, calls, outputs)
            own, start = np.ascontiguousarray(by_lane.swapaxes(0, 1)).reshape(-1, outputs), start + calls * outputs
            entries = group.batch.curvatures(own)
            entries[~own.any(axis=1)] = 0.0  # a call in a branch that is not taken may be undefined
            entries *= shares
            entries = entries.reshape(calls, lanes, -1).swapaxes(0, 1)
            if common.any():
                with np.errstate(invalid="ignore"):
                    found.append(entries.sum(axis=1)[:, common])
                entries = entries[:, :, ~common]
            found.append(entries.reshape(lanes, -1))
        return np.concatenate(found, axis=1)

    def steps(self, whole: bool) -> tuple[Csr, Steps] | None:
        """From the seeds to the matrix or its triangle. None where both directions exceed the allowance.

        The reverse cost has only a lower estimate, so that sweep is tried until it has cost more than the forward one.
        """
        tape, seeds = self._tape, len(self._tape.outputs) + self.pairs.size // 2
        cost, forward, least = hessian_costs(tape, reach(tape, True), self.pairs)
        most = _DOUBT * cost + self.pairs.size + len(tape.outputs)
        found, is_affordable = None, cost <= _allowance(tape) + self.pairs.size
        if least <= most or not is_affordable:
            found = _sweep(tape, seeds, None, cost).hessian(self.pairs, whole, most, ALLOWANCE, FOR_EACH_NODE)
        # A stage is quick to record and often run, so there a close case is decided by recording both.
        is_close = found is not None and tape.lanes > 1 and cost < _DOUBT**2 * found[1].length
        if is_close or (found is None and is_affordable):
            other = _sweep(tape, seeds, forward, cost).hessian(self.pairs, whole, inf, inf, 0.0)
            return other if found is None or other[1].length < found[1].length else found
        return found

    def triangle_steps(self) -> tuple[Csr, Steps]:
        found = self.steps(False)
        if found is None:
            raise TooLarge("The Hessian of a function that the model calls is too large.")
        return found


_NONE = Csr(np.zeros(0), np.zeros(0, np.int32), np.zeros(1, np.int32), (0, 0))
