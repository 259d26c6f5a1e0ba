"""Graphs with stages, tables, layers, integrators, rootfinders and Callbacks, against CasADi's derivatives."""

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from benchmarks import stage_models
from rcmtr_casadi.graphs.reading import Reader
from rcmtr_model import Options
from rcmtr_model.adapter_api import AFFINE, GraphTape, TapedFunctions, arranged, to_scipy
from support import QUIET_IPOPT, flat, seeded

GRID = [-1.0, -0.5, 0.0, 0.25, 0.5, 1.0]
X, P = ca.MX.sym("x", 8), ca.MX.sym("p", 2)


def kinds_in(tape):
    """Of its batches, and of theirs after a dot."""
    found = set()
    for group in tape.groups:
        name = type(group.batch).__name__.strip("_")
        found |= {name, *(f"{name}.{each}" for each in (kinds_in(group.batch._tape) if name == "Lanes" else ()))}
    return found


def assert_same(outputs, points, x=X, p=P, reference=None, tolerance=1e-9):
    """Values, Jacobian, Hessian, its product, and the gradient in p. Gives the kinds of batches that were used."""
    size, count, outputs = x.numel(), outputs.numel(), ca.densify(ca.vec(outputs))
    graph, constants = arranged(*Reader().read(ca.Function("f", [x, p], [outputs])), np.full(size, AFFINE))
    ours, in_p = (
        TapedFunctions(graph, np.arange(count), size, False),
        GraphTape(graph, np.arange(count), size, p.numel()),
    )
    ours.arguments(Options())
    weights, vector = np.cos(np.arange(count)), np.sin(np.arange(size))
    outputs = outputs if reference is None else ca.Function("r", [x, p], [ca.vec(reference)]).expand()(x, p)
    total = ca.dot(weights, outputs)
    theirs = ca.Function(
        "g", [x, p], [outputs, ca.jacobian(outputs, x), ca.hessian(total, x)[0], ca.gradient(total, p)]
    )
    for point in points:
        at, given = np.split(np.array(point, float), [size])
        ours.hold(inputs := np.concatenate([at, given, constants])), in_p.hold(inputs)
        values, jacobian, hessian, slope = (each.full() for each in theirs(at, given))
        for found, expected in (
            (np.append(ours.objective(at), ours.constraints(at)), values.ravel()),
            (np.vstack([ours.gradient(at), to_scipy(ours.jacobian(at)).toarray()]), jacobian),
            (to_scipy(ours.lagrangian_hessian(at, weights[0], weights[1:])).toarray(), hessian),
            (ours.lagrangian_hessian_product(at, weights[0], weights[1:], vector), hessian @ vector),
            (in_p.gradient(given, weights), slope.ravel()),
        ):
            assert np.isfinite(expected).all()
            np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * max(1, np.abs(expected).max()))
    return kinds_in(ours.tape)


def table(kind, dimensions, outputs=1):
    values = np.cos(np.arange(outputs * len(GRID) ** dimensions) ** 2)
    return ca.interpolant("table", kind, [GRID] * dimensions, values)


class Bump(ca.Callback):
    """sin(a) b, whose Jacobian is a Function of CasADi's."""

    def __init__(self, **options):
        ca.Callback.__init__(self)
        self.has_slopes, self.fails = not options, False
        self.construct("bump", options)

    def get_sparsity_in(self, index):
        return ca.Sparsity.dense(2)

    def eval(self, arguments):
        if self.fails:
            raise ValueError("out of order")
        return [np.sin(float(arguments[0][0])) * float(arguments[0][1])]

    def has_jacobian(self):
        return self.has_slopes

    def get_jacobian(self, name, inputs, outputs, options):
        x = ca.SX.sym("x", 2)
        return ca.Function(name, [x, ca.SX(1, 1)], [ca.jacobian(ca.sin(x[0]) * x[1], x)], inputs, outputs, options)


def foreign_nodes(random):
    """Each takes two numbers to one or more."""
    s, q = ca.SX.sym("s"), ca.SX.sym("q")
    flow = ca.integrator("flow", "rk", {"x": s, "p": q, "ode": q - ca.sin(s)}, 0, 1, {"number_of_finite_elements": 2})
    root = ca.rootfinder("root", "newton", {"x": s, "p": q, "g": s**3 + 2 * s - q}, {"abstol": 1e-14})
    first, second, last = (random.normal(size=shape) / 3 for shape in ((17, 2), (16, 17), (2, 16)))
    line, sheet, bump = table("linear", 1), table("bspline", 2, 2), Bump()
    free, knots = ca.interpolant("free", "bspline", [GRID]), [[-1] * 3 + [0] + [1] * 3]
    return [
        lambda v: line(v[0]) * v[1],
        lambda v: sheet(ca.sin(v)),
        lambda v: free(ca.sin(v[0]), ca.DM(GRID) ** 2),
        lambda v: flow(x0=v[0], p=v[1])["xf"],
        lambda v: root(0, v[0] * v[1]),
        lambda v: bump(v),
        lambda v: last @ ca.tanh(second @ ca.tanh(first @ v)),
        lambda v: (ca.tanh(ca.tanh(v.T @ first.T) @ second.T) @ last.T).T,
        lambda v: (
            v[1] * (ca.bspline(ca.sin(v[0]), ca.DM([1, -2, 0, 3]), knots, [2], 1) if isinstance(v, ca.MX) else v[0])
        ),
    ]


def random_scalars(random, nodes, length, calls):
    """Some of the later ones, after so many operations and calls."""
    for step in random.permutation(length + len(calls)):
        chosen = [nodes[k] for k in random.integers(-min(len(nodes), 12), 0, size=4)]
        if step < len(calls):
            nodes = nodes + ca.vertsplit(ca.vec(calls[step](ca.vertcat(*chosen[:2]))))[-3:]
        else:
            a, b, c, _ = chosen
            choices = ca.sin(a * b + c), ca.tanh(a - b) * 0.7, a / (2 + b * b), ca.sin(a + 0.3), ca.fmax(a, b + 0.123)
            nodes = [*nodes, choices[random.integers(5)]]
    return nodes


def random_function(random, leaves, depth):
    """Of two numbers and one more, to three and two. It may pass an input on, or give a constant."""
    kind = ca.SX if depth == 0 and random.random() < 0.5 else ca.MX
    a, b = kind.sym("a", 2), kind.sym("b")
    calls = [leaves[k] for k in random.integers(len(leaves), size=random.integers(3))]
    if depth:
        inner = random_function(random, leaves, depth - 1)
        calls += [lambda v: inner(v, b)[0], lambda v: inner(v, v[0])[1]][: random.integers(1, 3)]
    nodes = random_scalars(random, [a[0], a[1], b], 25, calls)
    return ca.Function("stage", [a, b], [ca.vertcat(*nodes[-3:]), ca.vertcat(nodes[-4], [a[1], 2][random.integers(2)])])


def random_model(seed):
    """Each way to repeat a Function, with more calls than one bundle has lanes."""
    random = np.random.default_rng(seed)
    leaves = foreign_nodes(random)
    stage, times = random_function(random, leaves, seed % 3), int(random.integers(17, 40))
    columns = ca.reshape(X[random.integers(8, size=2 * times).tolist()], 2, -1) * random.uniform(0.5, 1, (2, times))
    if seed % 4 == 0:
        outputs = ca.veccat(*stage.map(times)(columns, ca.horzcat(P.T, columns[0, 2:])))
    elif seed % 4 == 1:
        outputs = ca.vertcat(*(stage(columns[:, k], X[0] if k else 0.5)[int(k % 9 == 8)] for k in range(times)))
    elif seed % 4 == 2:
        a, b = ca.MX.sym("a", 2), ca.MX.sym("b")
        step = ca.Function("step", [a, b], [0.5 * a + 0.2 * stage(a, b)[0][:2]])
        outputs = step.mapaccum(times)(X[:2] * P, columns[0, :])
    else:
        outputs = ca.sum2(stage.map(times)(X[:2], random.normal(size=(1, times)) * P[0])[0])
    rest = random_scalars(
        random, [*ca.vertsplit(P), *ca.vertsplit(X), outputs[-1], outputs[0]], 8, leaves[seed % 9 :][:2]
    )
    return ca.vertcat(*rest[-6:], ca.vec(outputs)), random.uniform(-1, 1, (2, 10)), leaves


@seeded(24)
def test_a_random_graph(seed):
    outputs, points, _leaves = random_model(seed)
    assert assert_same(outputs, points)


def repeated(rate):
    """Forty calls of a Function that is long enough to be a stage."""
    v = ca.MX.sym("v", 2)
    inner = rate(v)
    for _ in range(30):
        inner = ca.sin(inner) + 0.1 * v[0]
    return ca.Function("stage", [v], [inner]).map(40)(ca.repmat(ca.reshape(X, 2, 4), 1, 10) * ca.DM.ones(2, 40))


@pytest.mark.parametrize("leaf", range(9))
def test_each_kind_of_node_alone_and_in_a_stage(leaf):
    random = np.random.default_rng(leaf)
    node, points = foreign_nodes(random)[leaf], random.uniform(-1, 1, (1, 10))
    kind, in_stage = ("Products", "Lanes.Lanes.Products") if leaf in (6, 7) else ("Mapped", "Lanes.Mapped")
    assert assert_same(ca.vertcat(node(X[:2]), node(node(X[2:4])[0] * P), node(P)), points) == {kind}
    assert in_stage in assert_same(repeated(node), points)


@pytest.mark.parametrize("kind", ["linear", "bspline"])
@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("symbols", [ca.SX, ca.MX])
def test_tables_at_their_knots_and_beyond_their_ends(kind, dimensions, symbols):
    x, p, lookup = symbols.sym("x", 8), symbols.sym("p", 2), table(kind, dimensions)
    outputs = ca.vertcat(*(lookup(x[k : k + dimensions]) * x[7 - k] * p[0] for k in range(7)))
    points = [*GRID, -1.5, 2, 1, 1], [-1.5, 0, 0.1, 1, 1, 3, -1, -1, 2, 1]
    assert assert_same(outputs, points, x, p) == {"Mapped"}
    assert "Lanes.Mapped" in assert_same(repeated(lambda v: lookup(v[:dimensions]) * v[1]), points)


@pytest.mark.parametrize("kind", ["linear", "bspline"])
def test_equal_tables_run_together_and_others_of_their_name_do_not(kind):
    values = [np.sin(GRID) * (1 + 1e-7 * (k % 3 == 2)) for k in range(8)]
    outputs = ca.vertcat(*(ca.interpolant("t", kind, [GRID], each)(X[k]) for k, each in enumerate(values)))
    assert_same(outputs, np.random.default_rng(0).uniform(-1, 1, (1, 10)))
    assert len(Reader().read(ca.Function("f", [X], [outputs]))[0].calls.blocks) == 3


def test_a_stage_in_a_stage_and_a_chain_of_them():
    v = ca.SX.sym("v", 2)
    inner = ca.Function(
        "inner", [v], [ca.vertcat(*(sum(ca.sin(k * v[j] + v[0] * v[1]) / 9 for k in range(9)) for j in (0, 1)))]
    )
    points = np.random.default_rng(0).uniform(-1, 1, (2, 10))
    assert assert_same(repeated(lambda v: inner(inner(v) * v)), points) == {"Lanes", "Lanes.Lanes"}
    sheet, w = table("bspline", 2), ca.MX.sym("w", 2)
    chain = ca.Function("step", [w], [inner(w) * ca.cos(sheet(w / 3)) + w / 3]).mapaccum(50)
    assert assert_same(chain(X[:2] * P), points) >= {"Lanes.Lanes", "Lanes.Mapped"}


def test_a_chain_of_wide_stages_is_written_out():
    v = ca.SX.sym("v", 40)
    step = ca.Function("step", [v], [ca.sin(v) * ca.sum1(v) / 40])
    points, start = np.random.default_rng(0).uniform(0.5, 1, (1, 10)), ca.repmat(X, 5) * P[0]
    assert assert_same(step.mapaccum(30)(start)[0, :], points) == set()
    assert assert_same(step.map(30)(start @ ca.DM.rand(1, 30))[0, :], points) == {"Lanes"}


@pytest.mark.parametrize("threads", [2, 3, 40])
def test_a_map_for_threads_is_a_stage_too(threads):
    v = ca.SX.sym("v", 2)
    stage = ca.Function("stage", [v], [sum(ca.sin(k * v + v[0] * v[1]) for k in range(20)), v[0] ** 3])
    outputs = stage.map(40, "thread", threads)(ca.reshape(X @ ca.DM(range(10)).T, 2, 40) * P[0])
    assert assert_same(ca.veccat(*outputs), [np.linspace(-0.3, 0.2, 10)]) == {"Lanes"}


def test_layers_of_several_columns_and_rows():
    random = np.random.default_rng(0)
    weights, wide = random.normal(size=(18, 20)), ca.sin(ca.DM(random.normal(size=(20, 2))) @ ca.reshape(X[:6], 2, 3))
    weights[3], weights[:, 5] = 0, 0
    outputs = ca.veccat(ca.tanh(weights @ wide), ca.tanh(wide.T @ weights.T)[:, :4], weights @ ca.repmat(P, 10))
    assert assert_same(outputs, random.uniform(-1, 1, (1, 10))) == {"Products"}


def test_copies_of_a_network_are_one_stage():
    random = np.random.default_rng(0)
    first, second, last = (random.normal(size=shape) / 3 for shape in ((17, 2), (16, 17), (2, 16)))
    outputs, state = [], X[:2] * P
    for k in range(20):  # each feeds the next, every fourth has other weights, and one hidden layer is used again
        hidden = ca.fmax(second @ (1 / (1 + ca.exp(first @ state + (k % 4 == 0)))), 0)
        state = last @ hidden + X[k % 7 : k % 7 + 2]
        outputs += [state, hidden[:3] if k == 9 else last[:1] @ hidden if k == 12 else P]
    assert assert_same(ca.vertcat(*outputs), random.uniform(-1, 1, (2, 10))) == {"Lanes", "Lanes.Products", "Products"}


def test_a_function_that_is_never_inlined():
    v = ca.MX.sym("v", 2)
    closed = ca.Function("closed", [v], [table("bspline", 2)(v) * v], {"never_inline": True})
    outputs = ca.vertcat(closed(X[:2]), closed(X[2:4] * P), ca.stop_diff(ca.sin(X[0]), 1) * X[1])
    assert assert_same(outputs, [np.linspace(-0.9, 0.8, 10)]) == {"Mapped"}


def test_what_is_undefined_in_a_branch_not_taken_reaches_no_derivative_of_a_stage():
    points = [[0.5, 0.2, -0.4, 0.3, 0.7, -0.1, -0.9, 0.6, 1, 1], [-0.5, 0.2, 0.4, 0.3, -0.7, -0.1, 0.9, 0.6, 1, 1]]
    root, safe = ca.sqrt, lambda a: ca.sqrt(ca.fabs(a))
    columns, v = ca.repmat(X.T, 1, 5), ca.MX.sym("v", 2)

    def inside(root):
        return repeated(lambda v: ca.if_else(v[0] > 0, root(v[0]) * v[1], v[1] ** 3))

    def around(root):
        return ca.if_else(ca.repmat(X[::2].T, 1, 10) > 0, repeated(lambda v: root(v[0]) * v[1]), 0)

    def of_one_result(root):
        both = repeated(lambda v: ca.vertcat(root(v[0]), v[1] ** 2))
        return ca.if_else(ca.repmat(X[::2].T, 1, 10) > 0, both[0, :], 0) + both[1, :]

    def of_an_argument(root):
        choice = ca.Function("choice", [v], [sum(ca.sin(k * ca.if_else(v[0] > 0, v[1], v[0])) for k in range(20))])
        return choice.map(40)(ca.vertcat(columns, root(columns)))

    for model, kinds in ((inside, {"Lanes"}), (around, {"Lanes"}), (of_one_result, set()), (of_an_argument, set())):
        assert assert_same(model(root), points, reference=model(safe)) == kinds


def solver_of(f, g=None, x=X, **options):
    nlp = {"x": x, "f": f} | ({} if g is None else {"g": g})
    return rcmtr_casadi.nlpsol("S", "rcmtr", nlp, options)


def is_taped(solver):
    return type(solver._session.model.evaluator).__name__ == "TapedEvaluator"


def test_what_is_read():
    x, s, bump = ca.MX.sym("x", 400), ca.SX.sym("s"), Bump(enable_forward=False)
    step = ca.integrator("step", "rk", {"x": s, "ode": -s}, 0, 1)
    loop, weights = ca.vertcat(*(ca.sin(x[k]) * x[k + 1] for k in range(399))), ca.DM.rand(400, 400)
    affine = ca.Function("affine", [X], [ca.solve(ca.DM.rand(8, 8), X)])
    for rows, expected in (
        (loop, True),
        (ca.Function("inner", [s], [ca.sin(s) * s]).map(400)(x.T).T, True),
        (ca.vertcat(loop, step(x0=x[0])["xf"], table("bspline", 1)(x[0])), True),
        (ca.vertcat(loop, ca.DM.rand(1, 400) @ ca.tanh(weights @ ca.tanh(ca.DM.rand(400) * x[0]))), True),
        (weights @ x, False),
        (ca.sin(ca.repmat(x, 20)), False),
        (x.attachAssert(x[0] > 0, "negative"), False),
        (affine(x[:8]), False),
        (step.map(400, "thread", 2)(x0=x.T)["xf"].T, False),
        (bump(x[:2]), False),
    ):
        assert is_taped(solver_of(x[0], rows, x)) == expected


@pytest.mark.parametrize(
    ("size", "hessian", "expected"), [(2, "exact", False), (20, "exact", True), (20, "limited-memory", False)]
)
def test_a_call_is_not_differentiated_in_more_directions_than_the_model(size, hessian, expected):
    x, s, w = ca.MX.sym("x", size), ca.SX.sym("s", 20), ca.MX.sym("w", 20)
    step = ca.integrator("step", "rk", {"x": s, "ode": -s * ca.sum1(s)}, 0, 0.1)
    implicit = ca.Function("implicit", [w], [ca.solve(ca.diag(1 + w**2) + 0.01, w, "qr")])
    state = ca.repmat(x, 20 // size)
    for after in (step(x0=state)["xf"], implicit(state)):
        assert is_taped(solver_of(ca.sumsqr(after - 0.1), x=x, hessian_approximation=hessian)) == expected


def test_expand_keeps_the_stages_and_still_drops_an_assertion():
    solver = solver_of(ca.sumsqr(repeated(lambda v: v) - 0.5), expand=True)
    assert kinds_in(solver._session.model.evaluator._functions.tape) == {"Lanes"}
    guarded = ca.Function("guarded", [X], [ca.sumsqr(X.attachAssert(X[0] > 0, "negative") + 1)])
    np.testing.assert_allclose(flat(solver_of(guarded(2 * X), expand=True)(x0=1)["x"]), -0.5)
    np.testing.assert_allclose(flat(solver_of(guarded(X), expand=True)(x0=1)["x"]), -1)


def test_affine_rows_are_proved_through_stages_and_layers():
    rows = repeated(lambda v: v)[0, :2].T, ca.DM.rand(32, 8) @ X, table("linear", 1)(X[0])
    v = ca.SX.sym("v", 2)
    mixed = ca.Function("mixed", [v], [ca.vertcat(sum(ca.sin(k * v[0]) for k in range(40)), v[0] - 2 * v[1])])
    solver = solver_of(
        ca.sumsqr(X - 1), ca.vertcat(*rows, ca.vec(mixed.map(40)(ca.repmat(ca.reshape(X, 2, 4), 1, 10))))
    )
    assert solver._session.model.evaluator.linear.tolist() == [*range(2, 34), *range(36, 115, 2)]
    found = solver(lbg=[-np.inf] * 36 + [0, -np.inf] * 39 + [0])
    np.testing.assert_allclose(flat(found["x"]), [1.2, 0.6] * 4, atol=1e-6)


def test_a_callback_by_differences_and_one_that_raises():
    bump = Bump(enable_fd=True)
    solver = solver_of(ca.sumsqr(X - 1), bump(X[:2]))
    expected = ca.nlpsol("S", "ipopt", {"x": X, "f": ca.sumsqr(X - 1), "g": ca.sin(X[0]) * X[1]}, QUIET_IPOPT)(ubg=0.5)
    bump.fails = True
    with pytest.raises(RuntimeError, match="out of order"):
        solver(ubg=0.5)
    bump.fails = False
    assert is_taped(solver)
    np.testing.assert_allclose(flat(solver(ubg=0.5)["x"]), flat(expected["x"]), atol=1e-5)


@pytest.mark.parametrize(
    "pose",
    [
        lambda: stage_models.flight(stage_models.spline(2), 20),
        lambda: stage_models.flight(stage_models.network(), 20),
        lambda: stage_models.oscillator(8),
        lambda: stage_models.quadrotor(30),
        lambda: stage_models.tuning(300),
    ],
)
def test_a_solve_matches_ipopt(pose):
    nlp, arguments = pose()
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp)
    found, expected = solver(**arguments), ca.nlpsol("S", "ipopt", nlp, QUIET_IPOPT)(**arguments)
    assert is_taped(solver) and solver.stats()["success"]
    assert float(found["f"]) == pytest.approx(float(expected["f"]), rel=1e-5)
