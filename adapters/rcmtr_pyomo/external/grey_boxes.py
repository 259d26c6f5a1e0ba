"""Adds the rows and the objectives of `ExternalGreyBoxBlock`s to those of the model's expressions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Csr, Vector, entry_rows, from_entries, same_values

from ..nodes import Census, Node

Entries = tuple[Vector, Vector, Vector]  # values, rows and columns


class GreyBox:
    """Its rows are its equalities, and then each output less that output's variable. A fixed input is allowed."""

    def __init__(self, block: Node, census: Census) -> None:
        self.block, self._model = block, block.get_external_model()
        model = self._model
        if model is None:
            raise ModelError(f"The grey box {block.name} has no external model.")
        self._variables = [*block.inputs.values(), *block.outputs.values()]
        self.columns = np.array(list(map(census.column, self._variables)), dtype=int)
        self._inputs, self.has_objective = len(block.inputs), model.has_objective()
        self.names = [f"{block.name}.{name}" for name in model.equality_constraint_names()]
        counts = {"equality_constraints": len(self.names), "outputs": len(block.outputs)}
        self.names += [f"{block.name}.output_constraints[{name}]" for name in model.output_names()]
        self._parts, self._equalities = (
            {part: count for part, count in counts.items() if count},
            counts["equality_constraints"],
        )
        self._curved = [*self._parts, *["objective"] * self.has_objective]
        self.has_hessian = all(hasattr(model, f"evaluate_hessian_{part}") for part in self._curved)
        self._fixed = self._given = np.zeros(0)

    def refresh(self) -> None:
        self._fixed, self._given = np.array([each.value or 0.0 for each in self._variables], dtype=float), np.zeros(0)

    def _move_to(self, x: Vector) -> Vector:
        """It gives the values of the outputs' variables."""
        values = self._fixed.copy()
        values[self.columns >= 0] = x[self.columns[self.columns >= 0]]
        if not same_values(self._given, values[: self._inputs]):
            self._given = np.zeros(0)  # until the model has taken them
            self._model.set_input_values(values[: self._inputs].copy())
            self._given = values[: self._inputs]
        return values[self._inputs :]

    def _vector(self, method: str, size: int) -> Vector:
        found = np.array(getattr(self._model, method)(), dtype=float).ravel()
        if found.size != size:
            raise ModelError(f"In {self.block.name}, {method} gives {found.size} values, but {size} are needed.")
        return found

    def _matrix(self, method: str, height: int) -> Any:
        found = coo_array(getattr(self._model, method)())
        if found.shape != (height, self._inputs):
            needed = height, self._inputs
            raise ModelError(f"In {self.block.name}, {method} gives shape {found.shape}, but {needed} is needed.")
        return found

    def objective(self, x: Vector) -> float:
        self._move_to(x)
        return float(self._vector("evaluate_objective", 1)[0])

    def gradient(self, x: Vector) -> Vector:
        self._move_to(x)
        return np.bincount(
            self.columns[: self._inputs] + 1, self._vector("evaluate_grad_objective", self._inputs), x.size + 1
        )[1:]

    def rows(self, x: Vector) -> Vector:
        outputs = self._move_to(x)
        values = np.concatenate([[], *(self._vector(f"evaluate_{part}", count) for part, count in self._parts.items())])
        values[self._equalities :] -= outputs
        return values

    def jacobian(self, x: Vector, first: int) -> list[Entries]:
        outputs = np.arange(self._move_to(x).size)
        entries = [(-np.ones(outputs.size), first + self._equalities + outputs, self.columns[self._inputs :])]
        for part, count in self._parts.items():
            found = self._matrix(f"evaluate_jacobian_{part}", count)
            entries.append((found.data, first + found.row, self.columns[found.col]))
            first += count
        return entries

    def hessian(self, x: Vector, weight: float, multipliers: Vector) -> list[Entries]:
        self._move_to(x)
        if self._equalities:
            self._model.set_equality_constraint_multipliers(multipliers[: self._equalities].copy())
        if "outputs" in self._parts:
            self._model.set_output_constraint_multipliers(multipliers[self._equalities :].copy())
        entries = []
        for part in self._curved:
            found = self._matrix(f"evaluate_hessian_{part}", self._inputs)
            if (found.row < found.col).any():
                raise ModelError(f"In {self.block.name}, evaluate_hessian_{part} must give the lower triangle alone.")
            values, below = found.data * (weight if part == "objective" else 1.0), found.row > found.col
            rows, columns = self.columns[found.row], self.columns[found.col]
            entries += [(values, rows, columns), (values[below], columns[below], rows[below])]
        return entries


def with_boxes(given: dict[str, Any], own_rows: int, size: int, boxes: Sequence[GreyBox]) -> dict[str, Any]:
    """The functions of a `Problem`, from those of the expressions, which have so many nonlinear rows."""
    starts = np.cumsum([own_rows, *(len(box.names) for box in boxes)]).tolist()
    costs, count = [box for box in boxes if box.has_objective], starts[-1]
    own_hessian: Callable[..., Csr] | None = given.get("lagrangian_hessian") or given.get("hessian")
    for box in boxes:
        box.refresh()

    def jacobian(x: Vector) -> Csr:
        parts = [part for box, start in zip(boxes, starts) for part in box.jacobian(x, start)]
        return _summed([*parts, *([_entries(given["jacobian"](x))] if own_rows else [])], (count, size))

    def hessian(x: Vector, weight: float = 1.0, multipliers: Vector = np.zeros(0)) -> Csr:  # noqa: B008
        assert own_hessian is not None
        values, *places = _entries(own_hessian(x, weight, multipliers[:own_rows]) if own_rows else own_hessian(x))
        parts = [(values * (1.0 if own_rows else weight), places[0], places[1])]
        for box, start, end in zip(boxes, starts, starts[1:]):
            parts += box.hessian(x, weight, multipliers[start:end])
        return _summed(parts, (size, size))

    found = {
        "objective": lambda x: given["objective"](x) + sum(box.objective(x) for box in costs),
        "gradient": lambda x: given["gradient"](x) + sum(box.gradient(x) for box in costs),
    }
    if count:
        own = [given["constraints"]] if own_rows else []
        rows = [*own, *(box.rows for box in boxes)]
        found.update(constraints=lambda x: np.concatenate([each(x) for each in rows]), jacobian=jacobian)
    if own_hessian is not None and all(box.has_hessian for box in boxes):
        found["lagrangian_hessian" if count else "hessian"] = hessian
    return found


def _entries(matrix: Csr) -> Entries:
    return matrix.data, entry_rows(matrix), matrix.indices


def _summed(parts: list[Entries], shape: tuple[int, int]) -> Csr:
    """Without the entries of fixed variables, whose place is -1."""
    values, rows, columns = map(np.concatenate, zip(*parts))
    free = (rows >= 0) & (columns >= 0)
    return from_entries(values[free].astype(float), rows[free], columns[free], shape)
