"""The Callbacks through which CasADi graphs reach the solver and its derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import Vector

from ..graphs.buffers import to_dm
from .contract import DEFAULTS, OUTPUTS, output_shapes
from .sensitivity import Sensitivity
from .session import Session

NODE_NAME = "rcmtr"
Ports = dict[str, ca.Sparsity]


class _Node(ca.Callback):
    def __init__(
        self, name: str, inputs: Ports, outputs: Ports, evaluate: Callable[[Sequence[ca.DM]], list[ca.DM]]
    ) -> None:
        ca.Callback.__init__(self)
        self._inputs, self._outputs, self._evaluate = list(inputs.items()), list(outputs.items()), evaluate
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_name_in(self, index: int) -> str:
        return self._inputs[index][0]

    def get_name_out(self, index: int) -> str:
        return self._outputs[index][0]

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return self._inputs[index][1]

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._outputs[index][1]

    def eval(self, arguments: Sequence[ca.DM]) -> list[ca.DM]:
        return self._evaluate(arguments)


class SolverNode(_Node):
    def __init__(self, session: Session) -> None:
        def evaluate(arguments: Sequence[ca.DM]) -> list[ca.DM]:
            outputs = session.solve(dict(zip(DEFAULTS, arguments)))
            return [outputs[name] for name in OUTPUTS]

        self._sensitivity = Sensitivity(session)
        self._derivatives: list[_Node] = []
        super().__init__(NODE_NAME, session.shapes, output_shapes(session.model), evaluate)

    def has_forward(self, count: int) -> bool:
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_forward(self, count: int, name: str, inputs: list[str], outputs: list[str], options: Any) -> ca.Function:
        return self._derivative(count, name, inputs, outputs, reverse=False)

    def get_reverse(self, count: int, name: str, inputs: list[str], outputs: list[str], options: Any) -> ca.Function:
        return self._derivative(count, name, inputs, outputs, reverse=True)

    def _derivative(self, count: int, name: str, inputs: list[str], outputs: list[str], reverse: bool) -> ca.Function:
        seeded, sought = (self._outputs, self._inputs) if reverse else (self._inputs, self._outputs)
        sensitivity = self._sensitivity

        def widened(ports: list[tuple[str, ca.Sparsity]]) -> list[ca.Sparsity]:
            return [ca.repmat(shape, 1, count) for _, shape in ports]

        def evaluate(arguments: Sequence[ca.DM]) -> list[ca.DM]:
            values: list[Vector] = [np.array(argument.nonzeros(), dtype=float) for argument in arguments]
            nominal = len(DEFAULTS) + len(OUTPUTS)
            blocks = {key: np.split(value, count) for (key, _), value in zip(seeded, values[nominal:])}
            seeds = [{key: block[k] for key, block in blocks.items()} for k in range(count)]
            point = dict(zip(DEFAULTS, values)), dict(zip(OUTPUTS, values[len(DEFAULTS) :]))
            found = sensitivity.derivatives(*point, list(seeds), reverse)
            stacked = [to_dm(np.concatenate([one[key] for one in found])) for key, _ in sought]
            return [ca.DM(shape, part) for shape, part in zip(widened(sought), stacked)]

        shapes = [shape for _, shape in self._inputs + self._outputs] + widened(seeded)
        self._derivatives.append(_Node(name, dict(zip(inputs, shapes)), dict(zip(outputs, widened(sought))), evaluate))
        return self._derivatives[-1]
