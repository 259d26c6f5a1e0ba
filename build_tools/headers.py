"""Derives the Cython header of each compiled module from its annotations, so that no signature is written twice.

With headers, compiled modules call each other in C and pass numbers unboxed. A header declares:

- each class as an extension type, unless its base is an ordinary class;
- its attributes, with the type that is annotated or that the first assignment plainly shows, as mypy reads it;
- each undecorated function and method whose arguments are positional, and that holds no closure;
- as `nogil` the methods that run under `with cython.nogil`, and those that override them;
- the private and the imported constants of type float, and those that a range enumerates.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from .translate import own_folder

_SIZE, _VIEWS = "Py_ssize_t", {"Doubles": "double[::1]", "Places": "int[::1]", "Flags": "unsigned char[::1]"}
_C_TYPES = {"float": "double", "bool": "bint", "int": _SIZE, "Size": _SIZE, "cython.int": "int", **_VIEWS}
_ERROR_VALUES = {"double": " except? -1", "bint": " except -1", _SIZE: " except? -1", "int": " except -1"}
_BUILT_IN = "tuple", "list", "dict", "str"
_PYTHONS_OWN = re.compile(r"int$|Exception|(tuple|list|dict)\[")  # argument types that no header can match
_CLOSURES = ast.Lambda, ast.GeneratorExp, ast.FunctionDef, ast.Yield


def is_kernel(path: Path) -> bool:
    """Kernels run only when compiled."""
    return "kernels" in path.parent.parts and path.name != "__init__.py"


def is_compiled(path: Path) -> bool:
    """In a release: the kernels, and the control code that starts with a directive to Cython."""
    return is_kernel(path) or path.read_text(encoding="utf-8").startswith("# cython:")


@dataclass
class Symbol:
    """A class, a function or a constant. `kind` is the type of its instances, its result or its value."""

    home: Header | None  # None for a constant, which each module unboxes for itself
    kind: str
    attributes: dict[str, str] = field(default_factory=dict)
    nogil: set[str] = field(default_factory=set)  # methods


@dataclass
class Package:
    bases: set[str]  # the classes that have subclasses
    headers: dict[Path, Header] = field(default_factory=dict)
    classes: dict[str, Symbol] = field(default_factory=dict)

    def header(self, path: Path) -> Header:
        if path not in self.headers:
            self.headers[path] = Header(path, self)
        return self.headers[path]


class Header:
    def __init__(self, path: Path, package: Package) -> None:
        self.module, self.needs, self._package = ".".join(path.with_suffix("").parts), {path}, package
        self.symbols: dict[str, Symbol] = {}
        self._lines: list[str] = []
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in tree.body:
            if isinstance(node, ast.ImportFrom):
                self._read_import(node, path)
        constants = list(self.symbols)
        for target, _, value in _assignments(tree):
            if isinstance(target, ast.Name) and self._type_of(value, {}) == "double":
                self.symbols[target.id] = Symbol(None, "double")
                constants += [target.id] * target.id.startswith("_")
        private = [f"cdef double {name}\n" for name in constants if self.symbols[name].home is None]
        for node in tree.body:
            match node:
                case ast.Assign([ast.Tuple(names)], ast.Call(ast.Name("range"))):
                    private += [f"cdef {_SIZE} {ast.unparse(name)}\n" for name in names]
        if is_compiled(path):
            self._declare(tree)
        mentioned = {name: package.classes[name] for name in re.findall(r"\w+", self._body) if name in package.classes}
        self.needs.update(*(each.home.needs for each in (self.symbols | mentioned).values() if each.home))
        self.own = f"{self._cimports(self.symbols | mentioned)}{''.join(private)}{self._body}\n"
        # A module links at its import to all that the headers it reads declare, so others get only what they need.
        self.shown = f"{self._cimports(mentioned)}{self._body}\n"

    def _cimports(self, symbols: dict[str, Symbol]) -> str:
        homes = {name: each.home for name, each in symbols.items() if each.home not in (None, self)}
        return "cimport cython\n" + "".join(f"from {home.module} cimport {name}\n" for name, home in homes.items())

    @property
    def _body(self) -> str:
        return "\n".join(self._lines)

    def _read_import(self, node: ast.ImportFrom, path: Path) -> None:
        offered = dict.fromkeys(("inf", "nan"), Symbol(None, "double")) if node.module == "math" else {}
        if node.level and node.module:
            source = path.parents[node.level - 1].joinpath(*node.module.split(".")).with_suffix(".py")
            offered = self._package.header(source).symbols if source.is_file() else {}
        self.symbols |= {each.name: offered[each.name] for each in node.names if each.name in offered}

    def _declare(self, tree: ast.Module) -> None:
        classes, known = [], self._package.classes
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and all(ast.unparse(base) in known for base in node.bases):
                if node.name in known:
                    raise SystemExit(f"Two compiled classes are named {node.name}.")
                known[node.name] = self.symbols[node.name] = Symbol(self, node.name)
                classes.append(node)
        for node in tree.body:
            if isinstance(node, ast.FunctionDef) and _has_c_signature(node):
                self.symbols[node.name] = Symbol(self, self._named(node.returns))
                self._lines.append(self._signature(node, nogil=False))
        for node in classes:
            self._declare_class(node)

    def _declare_class(self, node: ast.ClassDef) -> None:
        base = ast.unparse(node.bases[0]) if node.bases else ""
        inherited = self._package.classes[base].attributes if base else {}
        methods = [each for each in node.body if isinstance(each, ast.FunctionDef)]
        nogil = _without_the_gil(node) | (self._package.classes[base].nogil if base else set())
        own = {ast.unparse(target): self._named(kind) for target, kind, _ in _assignments(node) if kind}
        for method in methods:
            arguments = {each.arg: self._named(each.annotation) for each in method.args.args}
            for target, kind, value in _assignments(method):
                if isinstance(target, ast.Attribute) and ast.unparse(target.value) == "self":
                    own.setdefault(target.attr, self._named(kind) if kind else self._type_of(value, arguments))
        self.symbols[node.name].attributes, self.symbols[node.name].nogil = own | inherited, nogil
        body = [
            f"cdef {'public ' * (kind not in _VIEWS.values())}{kind} {name}"
            for name, kind in own.items()
            if name not in inherited
        ]
        body += [self._signature(method, method.name in nogil) for method in methods if _has_c_signature(method)]
        self._lines += ["@cython.final"] * (not base and node.name not in self._package.bases)
        self._lines.append(f"cdef class {node.name}{base and f'({base})'}:")
        self._lines += [f"    {line}" for line in body or ["pass"]]

    def _signature(self, node: ast.FunctionDef, nogil: bool) -> str:
        arguments = [f"{self._named(each.annotation)} " * bool(each.annotation) + each.arg for each in node.args.args]
        for k in range(len(node.args.defaults)):
            arguments[-1 - k] += "=*"
        result = self._named(node.returns)
        head = f"{result} {node.name}({', '.join(arguments)}){_ERROR_VALUES.get(result, '')}"
        return f"cdef {head} nogil" if nogil else f"cpdef {head}"

    def _named(self, annotation: ast.expr | None) -> str:
        text = ast.unparse(annotation) if annotation else ""
        name = text.removesuffix(" | None").partition("[")[0]
        return _C_TYPES.get(text) or (name if name in _BUILT_IN or name in self._package.classes else "object")

    def _type_of(self, value: ast.expr | None, arguments: dict[str, str]) -> str:
        match value:
            case ast.Constant(constant) if isinstance(constant, float | int):
                return _C_TYPES[type(constant).__name__]
            case ast.Name(name) if name in arguments:
                return arguments[name]
            case ast.Name(name) if name in self.symbols and self.symbols[name].home is None:
                return "double"
            case ast.Call(ast.Name("float")):
                return "double"
            case ast.Call(ast.Name(name)) if name in self.symbols:
                return self.symbols[name].kind
            case ast.BinOp(left, _, right):
                kinds = {self._type_of(left, arguments), self._type_of(right, arguments)}
                return "double" if kinds in ({"double"}, {"double", _SIZE}) else "object"
            case ast.Attribute(owner, name) if known := self._package.classes.get(self._type_of(owner, arguments)):
                return known.attributes.get(name, "object")
        return "object"


def _assignments(scope: ast.AST) -> Iterator[tuple[ast.expr, ast.expr | None, ast.expr | None]]:
    """Each target in the order of the source, with its annotation and its value."""
    for node in ast.iter_child_nodes(scope):
        if isinstance(node, ast.AnnAssign):
            yield node.target, node.annotation, node.value
        elif isinstance(node, ast.Assign):
            for target in node.targets:
                if not isinstance(target, ast.Tuple):
                    yield target, None, node.value
                else:
                    values = node.value.elts if isinstance(node.value, ast.Tuple) else [None] * len(target.elts)
                    yield from ((each, None, value) for each, value in zip(target.elts, values))
        if not isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield from _assignments(node)


def _has_c_signature(node: ast.FunctionDef) -> bool:
    if node.decorator_list or node.name.startswith("__") or node.args.vararg or node.args.kwonlyargs:
        return False
    if any(each.annotation and _PYTHONS_OWN.match(ast.unparse(each.annotation)) for each in node.args.args):
        return False
    return not any(isinstance(each, _CLOSURES) for statement in node.body for each in ast.walk(statement))


def _without_the_gil(node: ast.ClassDef) -> set[str]:
    methods = {each.name: each for each in node.body if isinstance(each, ast.FunctionDef)}
    found: set[str] = set()
    blocks: list[ast.AST] = [
        each for each in ast.walk(node) if isinstance(each, ast.With) and "nogil" in ast.unparse(each.items[0])
    ]
    while blocks:
        called = {each.attr for each in ast.walk(blocks.pop()) if isinstance(each, ast.Attribute)} & methods.keys()
        blocks += [methods[name] for name in called - found]
        found |= called
    return found


def write_headers(sources: list[Path], everything: list[Path], folder: Path) -> dict[Path, list[Path]]:
    """For each source, the headers that it depends on."""
    code = "\n".join(path.read_text(encoding="utf-8") for path in everything)
    package = Package(set(re.findall(r"^\s*class \w+\((\w+)\)", code, re.MULTILINE)))
    for source in sources:
        header = package.header(source)
        for root, text in (folder, header.shown), (own_folder(folder, source), header.own):
            (root / source.parent).mkdir(parents=True, exist_ok=True)
            (root / source.with_suffix(".pxd")).write_text(text, encoding="utf-8")
    return {
        source: [
            own_folder(folder, source) / source.with_suffix(".pxd"),
            *sorted(folder / need.with_suffix(".pxd") for need in package.header(source).needs),
        ]
        for source in sources
    }
