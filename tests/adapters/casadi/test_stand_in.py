"""Rcmtr under the name 'ipopt', and the habits of Ipopt's users."""

import copy
import json
import pickle
import shutil
import warnings

import casadi as ca
import numpy as np
import pytest
from casadi import nlpsol as imported_early

import rcmtr_casadi
from rcmtr_model import ModelError, OptionError
from support import QUIET_IPOPT, flat

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
x = ca.SX.sym("x", 2)
CIRCLE = {"x": x, "f": x[0] + 2 * x[1], "g": ca.sumsqr(x)}
ON_IT, BEST = {"x0": [1, 0], "lbg": 5, "ubg": 5}, [-1, -2]


@pytest.fixture
def standing_in():
    with rcmtr_casadi.install(as_ipopt=True):
        yield


def who_solves(make=ca.nlpsol):
    solver = make("S", "ipopt", CIRCLE, QUIET)
    np.testing.assert_allclose(flat(solver(**ON_IT)["x"]), BEST, atol=1e-6)
    return solver.stats().get("solver", "ipopt")


def test_standing_in_is_on_request_and_can_be_undone():
    rcmtr_casadi.install()
    assert who_solves() == "ipopt"
    with rcmtr_casadi.install(as_ipopt=True):
        with rcmtr_casadi.install(as_ipopt=False):
            assert who_solves() == "ipopt"
        rcmtr_casadi.install()
        assert who_solves() == who_solves(imported_early) == "rcmtr"
    assert who_solves() == "ipopt"
    rcmtr_casadi.install(as_ipopt=True)
    rcmtr_casadi.uninstall()
    assert who_solves() == "ipopt"


def test_the_log_says_who_solved_and_the_options_file_is_read(standing_in, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text('# a limit\nmax_iter 2  # is enough\noutput_file "the log.txt"\n', "utf-16")
    solver = ca.nlpsol("S", "ipopt", CIRCLE)
    solver(**ON_IT)
    assert solver.stats()["iter_count"] == 2 and "Rcmtr: iteration limit" in capsys.readouterr().out
    assert "Number of Iterations....: 2" in (tmp_path / "the log.txt").read_text()
    with pytest.warns(UserWarning, match="ignores ipopt.opt"):
        ca.nlpsol("S", "rcmtr", CIRCLE)
    (tmp_path / "ipopt.opt").write_text("max_iter")
    with pytest.raises(OptionError, match=r"ipopt\.opt"):
        ca.nlpsol("S", "ipopt", CIRCLE)


def test_no_option_of_ipopt_or_of_nlpsol_raises(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ca.nlpsol(
        "S", "ipopt", CIRCLE, {"ipopt": dict.fromkeys(["print_options_documentation", "print_advanced_options"], "yes")}
    )()
    lines = [line.split() for line in capfd.readouterr().out.splitlines() if "(" in line and line[0].islower()]
    names = {words[0] for words in lines if words[1:] and words[1][0] in "(-0123456789"}
    names -= {"hessian_approximation", "gradient_approximation", "jacobian_approximation", "nlp_scaling_method"}
    assert len(names) > 200
    with pytest.warns(UserWarning) as caught:
        rcmtr_casadi.nlpsol("S", "rcmtr", CIRCLE, dict.fromkeys(names, "1"))
    warned = " ".join(str(each.message) for each in caught)
    assert "mu_target" in warned and "linear_solver" not in warned and "print_user_options" not in warned
    for name in ca.nlpsol_options("ipopt"):
        assert rcmtr_casadi.nlpsol("S", "rcmtr", CIRCLE, {name: {} if name == "ipopt" else None}).n_in() == 8
    with pytest.raises(OptionError, match="sIpopt"):
        rcmtr_casadi.nlpsol("S", "rcmtr", CIRCLE, {"ipopt.run_sens": "yes"})


def test_stats_have_ipopts_keys_and_dump_as_json():
    ours, theirs = rcmtr_casadi.nlpsol("S", "rcmtr", CIRCLE), ca.nlpsol("S", "ipopt", CIRCLE, {"ipopt.print_level": 0})
    ours(**ON_IT), theirs(**ON_IT)
    stats = json.loads(json.dumps(ours.stats()))
    assert theirs.stats().keys() <= stats.keys() and theirs.stats()["iterations"].keys() <= stats["iterations"].keys()
    assert stats["n_call_nlp_jac_g"] == ours.stats()["result"].counts.jacobian > 0
    assert 0 < stats["t_wall_nlp_g"] < stats["t_wall_total"]
    assert pickle.loads(pickle.dumps(ours.stats()))["result"].success


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_inputs_and_outputs_have_nlpsols_shapes(kind):
    row, column, p = kind.sym("x", 1, 3), kind.sym("x", 2), kind.sym("p", 1, 2)
    for nlp in (
        {"x": row, "f": ca.sumsqr(row), "g": ca.sum2(row)},
        {"x": row, "p": p, "f": ca.sumsqr(row), "g": row - p[0]},
        {"x": column, "f": ca.sumsqr(column - 1)},
    ):
        ours, theirs = rcmtr_casadi.nlpsol("S", "rcmtr", nlp), ca.nlpsol("S", "ipopt", nlp, QUIET_IPOPT)
        assert [value.shape for value in ours().values()] == [value.shape for value in theirs().values()]


class Opaque(ca.Callback):
    """(x0 - 1)^2 + x1^2 and x0 * x1, with no derivatives."""

    def __init__(self):
        ca.Callback.__init__(self)
        self.calls = 0
        self.construct("opaque", {})

    def get_sparsity_in(self, index):
        return ca.Sparsity.dense(2)

    get_sparsity_out = get_sparsity_in

    def eval(self, arguments):
        a, b = flat(arguments[0])
        self.calls += 1
        return [[(a - 1) ** 2 + b**2, a * b]]


def test_the_users_derivatives_are_used():
    opaque, z, p = Opaque(), ca.MX.sym("z", 2), ca.MX.sym("p", 0)
    f, g = ca.vertsplit(opaque(z))
    explicit = {"x": z, "p": p, "f": (z[0] - 1) ** 2 + z[1] ** 2, "g": z[0] * z[1]}
    peer = ca.nlpsol("S", "ipopt", explicit, QUIET_IPOPT)
    given = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
    inputs, calls = {"x0": 1, "lbg": 2, "ubg": 2}, []
    for options in ({key: peer.get_function(name) for key, name in given.items()}, {}):
        opaque.calls, solver = 0, rcmtr_casadi.nlpsol("S", "rcmtr", {"x": z, "f": f, "g": g}, options)
        np.testing.assert_allclose(flat(solver(**inputs)["x"]), flat(peer(**inputs)["x"]), atol=1e-6)
        calls.append(opaque.calls)
    assert calls[0] < calls[1] / 5
    ours = rcmtr_casadi.nlpsol("S", "rcmtr", explicit).get_function("nlp_hess_l")
    assert ca.norm_inf(ours([1, 2], [], 1, 3) - peer.get_function("nlp_hess_l")([1, 2], [], 1, 3)) == 0


@pytest.mark.skipif(shutil.which("gcc") is None, reason="CasADi's shell compiler calls gcc")
def test_jit_compiles_the_functions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", CIRCLE, {"jit": True, "compiler": "shell"})
    assert len(list(tmp_path.glob("*.c"))) == 5
    np.testing.assert_allclose(flat(solver(**ON_IT)["x"]), BEST, atol=1e-7)


def test_what_needs_a_file_says_so_and_writes_none(standing_in, tmp_path):
    solver, start = ca.nlpsol("S", "ipopt", CIRCLE, QUIET), ca.MX.sym("start", 2)
    graph = ca.Function("graph", [start], [solver(x0=start)["x"]])
    for write in (solver.generate, rcmtr_casadi.nlpsol("S", "rcmtr", CIRCLE).save, graph.save):
        with pytest.raises(ModelError, match="pickle"):
            write(str(tmp_path / "solver.casadi"))
    assert not list(tmp_path.iterdir())
    ca.Function("plain", [x], [x]).save(str(tmp_path / "plain.casadi"))
    assert ca.Function.load(str(tmp_path / "plain.casadi")).name() == "plain"


def test_opti_subclasses_copies_and_functions(standing_in):
    class Stack(ca.Opti):
        pass

    opti = Stack()
    y, radius = opti.variable(2), opti.parameter()
    opti.minimize(y[0] + 2 * y[1])
    opti.subject_to(ca.sumsqr(y) <= 5 * radius**2)
    opti.set_value(radius, 1)
    opti.solver("ipopt", QUIET)
    for stack in (copy.copy(opti), copy.deepcopy(opti), opti.copy(), opti):
        np.testing.assert_allclose(stack.solve().value(y), BEST, atol=1e-7)
    assert opti.debug.casadi_solver.stats()["solver"] == "rcmtr"
    named = opti.to_function("F", {"radius": radius, "y": y}, ["radius"], ["y"], {})
    for function in (named, pickle.loads(pickle.dumps(named)), opti.to_function("F", [radius], [y], {})):
        np.testing.assert_allclose(flat(function(2)), [-2, -4], atol=1e-7)
        assert function.stats()["success"]


@pytest.mark.parametrize("as_dict", [False, True])
def test_a_rootfinder_with_its_derivatives(standing_in, as_dict, capsys):
    z, p, q = ca.SX.sym("z"), ca.SX.sym("p"), ca.MX.sym("q")
    problem = {"x": z, "p": p, "g": z**2 - p} if as_dict else ca.Function("g", [z, p], [z**2 - p])
    root = ca.rootfinder("root", "nlpsol", problem, {"nlpsol": "ipopt", "nlpsol_options": QUIET, "constraints": [-1]})
    assert float(root(1, 4)) == pytest.approx(-2) and root.stats()["solver"] == "rcmtr"
    slopes = ca.Function("slopes", [q], list(ca.hessian(root(1, q), q)))(4)
    assert list(map(float, slopes)) == pytest.approx([1 / 32, -1 / 4])


def test_a_failure_at_the_start_is_a_status_as_in_ipopt(standing_in):
    z = ca.MX.sym("z")
    solver = ca.nlpsol("S", "ipopt", {"x": z, "f": (z**2).attachAssert(z > 0, "z must be positive")}, QUIET)
    with warnings.catch_warnings(record=True) as seen:
        solver(x0=-1)
    assert solver.stats()["return_status"] == "Invalid_Number_Detected" and "must be positive" in str(seen[0].message)
