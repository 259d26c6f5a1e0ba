"""Records Pyomo expressions as the engine's `Graph`. Whatever expressions share is recorded once."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import EqualityExpression, LinearExpression

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import GRAPH_OPERATIONS, LOAD, STORE, Calls, Graph, places_from_list

from .linear_sums import LONG, LinearSums
from .nodes import (
    BRANCH,
    DEEPEST,
    DIVISION,
    EXTERNAL,
    FUNCTION,
    NAMED,
    NEGATION,
    NUMBER,
    PARAMETER,
    POWER,
    PRODUCT,
    RELATION,
    SUM,
    VARIABLE,
    Census,
    Node,
    TooDeep,
    innermost_first,
    kinds,
    text_of,
)

_CODES = {name: code for code, name in enumerate(GRAPH_OPERATIONS)}
_TIMES, _PLUS, _IF = _CODES["*"], _CODES["+"], _CODES["if"]
_POW, _NEGATIVE = _CODES["pow"], _CODES["negative"]
_POWERS = {2: _TIMES, 0.5: _CODES["sqrt"]}
_SAME_NAME = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh".split()
_FUNCTIONS = {name: _CODES[name] for name in _SAME_NAME} | {"abs": _CODES["fabs"]}


class Call(NamedTuple):
    """Of an external function."""

    function: Any
    pattern: tuple[str | bool, ...]  # for each argument its text, or else whether it varies


class Recorder:
    """Each line is one operation, and its number names its result. Params, fixed Vars and numbers are `parameters`.

    The graph marks them as data, so a term that they switch off (0*e, 0/e, 0**e, e**0) is dropped at each solve.
    """

    def __init__(self, census: Census, varied: Sequence[Node] = ()) -> None:
        """The Params and fixed Vars that are `varied` count as further variables, after those of the census."""
        self._census, self._varied = census, {id(each): k for k, each in enumerate(varied)}
        self.parameters: list[Node] = []
        self.calls: list[Call] = []
        self.sums = LinearSums(census)
        self._lines: list[int] = []  # the kind, the first and the second of each, end to end
        self._varying: list[bool] = []
        self._arguments: list[int] = []  # the lines that pass one to a call
        self._results: list[int] = []  # and those that load a call's value
        self._known: dict[int, int] = {}
        self._numbers: dict[float, int] = {}
        self._size = len(census.variables) if varied else 0
        self._owner: Callable[[], str] = str

    def record(self, root: Node, owner: Callable[[], str]) -> int:
        self._owner = owner
        return innermost_first(self._line, root)

    def graph(self, outputs: Sequence[int], sums_given: bool, calls: Calls | None) -> Graph:
        """Its inputs are the variables, the long sums if they are given, the parameters, and else the sums' numbers."""
        sums, (kind, first, second) = self.sums, places_from_list(self._lines).reshape(-1, 3).T
        variables = len(self._census.variables) + len(self._varied)
        size = variables + len(sums.lines) * sums_given
        second[sums.lines] = variables + np.arange(len(sums.lines))
        lines = np.array([kind, np.arange(kind.size), first, np.where(second < 0, size - 1 - second, second)], np.int32)
        inputs, places = size + len(self.parameters), np.arange(len(outputs))
        lines[2, self._arguments] = len(outputs) + np.arange(len(self._arguments))
        lines[3, self._results] = inputs + len(sums.numbers) * (not sums_given) + np.arange(len(self._results))
        if sums.lines and not sums_given:
            lines = np.hstack([sums.program(inputs, kind.size), np.delete(lines, sums.lines, axis=1)])
            inputs += len(sums.numbers)
        stores = np.array([np.full(places.size, STORE), places, places, outputs], np.int32)
        graph = Graph(np.hstack([lines, stores]), inputs, len(outputs), calls)
        graph.data = np.arange(inputs) >= size
        return graph

    def gated(self, line: int) -> tuple[int, int]:
        """The line times a parameter of its own, which is 1 or 0, and the place of that parameter."""
        return self._emit(_TIMES, self._parameter(1.0), line), len(self.parameters) - 1

    def _emit(self, code: int, first: int, second: int) -> int:
        lines = self._lines
        lines += code, first, second
        return len(lines) // 3 - 1

    def _parameter(self, node: Node) -> int:
        self.parameters.append(node)
        return self._emit(LOAD, 0, -len(self.parameters))

    def _varies(self, line: int) -> bool:
        """Few models ever ask."""
        varying = self._varying
        for start in range(3 * len(varying), 3 * line + 1, 3):
            code, first, second = self._lines[start : start + 3]
            varying.append(second >= 0 if code == LOAD else varying[first] or varying[second])
        return varying[line]

    def _line(self, node: Node, depth: int) -> int:
        """Calls take most of a walk's time, so the commonest nodes are recorded right here."""
        kind = kinds.get(type(node))
        if kind is None:
            kind = kinds.learn(node)
        if kind == NUMBER:
            line = self._numbers.get(node)
            if line is None:
                line = self._numbers[node] = self._parameter(node)
            return line
        key, known, lines = id(node), self._known, self._lines
        if key in known:
            return known[key]
        if kind == PARAMETER and self._varied and node.is_expression_type():
            kind = kinds.operator(node)
        elif kind < NAMED:
            known[key] = line = self._leaf(node, kind)
            return line
        if depth > DEEPEST:
            raise TooDeep(node)
        depth += 1
        if kind == PRODUCT:
            left, right = node.args
            code, first, second = _TIMES, self._line(left, depth), self._line(right, depth)
        elif kind == POWER:
            base, exponent = node.args
            first = second = self._line(base, depth)
            code = _POWERS.get(exponent, _POW) if kinds.of(exponent) == NUMBER else _POW
            if code == _POW:
                second = self._line(exponent, depth)
        elif kind == SUM and len(terms := node.args) == 2:
            code, first, second = _PLUS, self._line(terms[0], depth), self._line(terms[1], depth)
        elif kind == NEGATION:
            code, first = _NEGATIVE, (second := self._line(node.args[0], depth))
        elif kind == FUNCTION and (code := _FUNCTIONS.get(node.getname(), -1)) >= 0:
            first = second = self._line(node.args[0], depth)
        else:
            known[key] = line = self._operation(node, kind, depth)
            return line
        known[key] = line = len(lines) // 3
        lines += code, first, second
        return line

    def _leaf(self, node: Node, kind: int) -> int:
        if id(node) in self._varied:
            return self._emit(LOAD, 0, self._size + self._varied[id(node)])
        if kind == VARIABLE and (column := self._census.column(node)) >= 0:
            return self._emit(LOAD, 0, column)
        return self._parameter(node)

    def _operation(self, node: Node, kind: int, depth: int) -> int:
        emit = self._emit
        if kind == SUM:
            given, terms = node.args or (0,), []
            if len(given) >= LONG and type(node) is LinearExpression and not self._varied:
                rest = self.sums.take(given, len(self._lines) // 3)
                given, terms = rest, [emit(LOAD, 0, 0)] if len(rest) < len(given) else []
                depth = 0  # its terms are shallow, and a TooDeep would have them taken twice
            for term in given:
                terms.append(self._line(term, depth))
            line = terms[0]
            for term in terms[1:]:
                line = emit(_PLUS, line, term)
            return line
        if kind == NAMED:
            return self._line(self._census.body(node), depth)
        if kind == EXTERNAL:
            return self._external(node, depth)
        if kind > RELATION or (kind == FUNCTION and node.getname() != "log10"):
            if any(self._varies(self._line(argument, depth)) for argument in node.args):
                raise ModelError(f"Rcmtr cannot differentiate the function {node.getname()} in {self._owner()}.")
            return self._parameter(node)
        x, *rest = [self._line(argument, depth) for argument in node.args]
        if kind == DIVISION:
            return emit(_CODES["/"], x, rest[0])
        if kind == BRANCH:
            return emit(_PLUS, emit(_IF, x, rest[0]), emit(_IF, emit(_CODES["not"], x, x), rest[1]))
        if kind == FUNCTION:
            return emit(_CODES["/"], emit(_CODES["log"], x, x), self._line(math.log(10), depth))
        tests = [emit(_CODES[name], *pair) for name, *pair in zip(_comparisons(node), [x, *rest], rest)]
        return tests[0] if len(tests) == 1 else emit(_CODES["and"], *tests)

    def _external(self, node: Node, depth: int) -> int:
        texts = list(map(text_of, node.args))
        lines = [self._line(argument, depth) for argument, text in zip(node.args, texts) if text is None]
        if not any(map(self._varies, lines)):
            return self._parameter(node)
        varies = map(self._varies, lines)
        self.calls.append(Call(node._fcn, tuple(next(varies) if text is None else text for text in texts)))
        self._arguments += [self._emit(STORE, 0, line) for line in lines]
        self._results.append(self._emit(LOAD, 0, 0))
        return self._results[-1]


def _comparisons(relation: Any) -> tuple[str, ...]:
    if isinstance(relation, EqualityExpression):
        return ("==",)
    strict = relation.strict
    return tuple("<" if flag else "<=" for flag in (strict if isinstance(strict, tuple) else (strict,)))
