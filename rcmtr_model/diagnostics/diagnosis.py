"""What `diagnose` finds, as data and as a short report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..causes.wording import counted, few

NO_FAULTS = "No faults found."
_MOST_LINES = 5  # for each finding, so that the report fits a screen
_MOST_TERMS = 8  # of a combination, so that it fits a line
_FEW_TERMS = 3  # a shorter one is a row that was written twice, or a total
_MOST_NAMES = 5  # of the candidates for a fault, however long they are


@dataclass(frozen=True)
class Redundancy:
    """The left side of `row` equals the sum of coefficient * left side over `terms`."""

    row: str
    terms: tuple[tuple[str, float], ...]

    def __str__(self) -> str:
        def term(name: str, coefficient: float) -> str:
            size = f"{abs(coefficient):.6g}"
            return f"{'-' if coefficient < 0 else '+'} {name if size == '1' else f'{size}*{name}'}"

        shown = " ".join(term(*pair) for pair in self.terms[:_MOST_TERMS]).removeprefix("+ ")
        rest = f" ... ({len(self.terms)} rows in all)" if len(self.terms) > _MOST_TERMS else ""
        return f"{self.row} = {shown or 0}{rest}"


@dataclass(frozen=True)
class Diagnosis:
    """Print it for a short report. docs/diagnostics.md explains each field.

    Counts leave out the fixed variables. `equalities`, `inequalities`, `rank` and `degrees_of_freedom` cover the linear
    rows alone, and `true_degrees_of_freedom` the whole model.
    """

    variables: int
    equalities: int
    inequalities: int
    rank: int
    redundant_rows: tuple[str, ...]
    redundancies: tuple[Redundancy, ...]
    conflict: str | None
    conflicting_rows: tuple[str, ...]
    conflict_amount: float
    badly_scaled_rows: dict[str, tuple[float, float]]  # the smallest and the largest coefficient
    nonlinear_rows: tuple[str, ...]
    nonlinear_equalities: int = 0
    local_rank: int = 0  # of all equalities that are defined
    locally_dependent: tuple[Redundancy, ...] = ()  # the combinations that hold a nonlinear row
    undefined_rows: tuple[str, ...] = ()
    nonlinear_inequalities: int = 0
    true_degrees_of_freedom: int = 0
    has_objective: bool = True
    overdetermined_rows: Sequence[str] = ()
    surplus_equations: int = 0  # how many more those are than the unknowns in them
    overdetermining_values: Sequence[str] = ()  # the fixed variables in them, and those of them that fix a variable
    undetermined_variables: Sequence[str] = ()
    doubtful_rows: tuple[str, ...] = ()

    @property
    def degrees_of_freedom(self) -> int:
        return self.variables - self.rank

    def __str__(self) -> str:
        counts = (
            f"Variables: {self.variables}. Equalities: {self.equalities + self.nonlinear_equalities}, of rank "
            f"{self.variables - self.true_degrees_of_freedom}. "
            f"Inequalities: {self.inequalities + self.nonlinear_inequalities}. "
            f"Degrees of freedom: {self.true_degrees_of_freedom}."
        )
        # Surplus equations are bound to be dependent, and their combination says no more unless it is short.
        dependent = self.equalities + self.nonlinear_equalities - len(self.undefined_rows) - self.local_rank
        is_news = dependent > self.surplus_equations or any(
            len(each.terms) < _FEW_TERMS for each in self.locally_dependent
        )
        faults = [
            *self._structure(),
            *_section("Redundant rows", self.redundancies, len(self.redundant_rows)),
            *([f"Infeasible: {self.conflict}"] if self.conflict else []),
            *_section("Dependent at the start", self.locally_dependent, len(self.locally_dependent) * is_news),
            *([f"Nearly dependent, so the rank is in doubt: {few(self.doubtful_rows)}"] if self.doubtful_rows else []),
            *([f"Undefined at the start: {few(self.undefined_rows)}"] if self.undefined_rows else []),
        ]
        # Rcmtr scales the rows itself, so their coefficients alone are no fault.
        if faults and self.badly_scaled_rows:
            faults.append(
                f"Very large or small coefficients, which Rcmtr scales itself: {few([*self.badly_scaled_rows])}"
            )
        return "\n".join([counts, *(faults or [NO_FAULTS])])

    def _structure(self) -> Iterator[str]:
        if rows := self.overdetermined_rows:
            unknowns = counted(len(rows) - self.surplus_equations, "unknown")
            yield f"Over-determined, with {counted(len(rows), 'equation')} for {unknowns}:"
            if self.overdetermining_values:
                yield f"  fixed values: {few(self.overdetermining_values, least=_MOST_NAMES)}"
            yield f"  rows: {few(rows)}"
        if self.undetermined_variables and not self.has_objective:
            yield f"Undetermined, with no objective and {counted(self.true_degrees_of_freedom, 'equation')} too few:"
            yield f"  variables: {few(self.undetermined_variables, least=_MOST_NAMES)}"


def _section(title: str, items: Sequence[object], count: int) -> Iterator[str]:
    if count:
        yield f"{title} ({count}):"
        yield from (f"  {item}" for item in items[:_MOST_LINES])
    if count > _MOST_LINES:
        yield f"  and {count - _MOST_LINES} more"
