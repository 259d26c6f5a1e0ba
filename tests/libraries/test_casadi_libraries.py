"""Libraries that spell 'ipopt' themselves. Each script runs with Ipopt and then with Rcmtr in its place."""

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi

pytestmark = [pytest.mark.libraries, pytest.mark.filterwarnings("ignore")]


def assert_like_ipopt(script, atol=1e-5):
    expected, stats = script()
    assert "solver" not in stats
    with rcmtr_casadi.install(as_ipopt=True):
        found, stats = script()
    assert stats["solver"] == "rcmtr" and stats["success"]
    np.testing.assert_allclose(found, expected, atol=atol)


def tank():
    import do_mpc

    model = do_mpc.model.Model("continuous")
    level, inflow = model.set_variable("_x", "level"), model.set_variable("_u", "inflow")
    model.set_meas("gauge", level, meas_noise=True)
    model.set_meas("valve", inflow, meas_noise=False)
    model.set_rhs("level", inflow - 0.5 * ca.sqrt(level))
    model.setup()
    return do_mpc, model


def test_do_mpc_control():
    def script():
        do_mpc, model = tank()
        mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=10, t_step=0.5)
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(mterm=(model.x["level"] - 2) ** 2, lterm=(model.x["level"] - 2) ** 2)
        mpc.set_rterm(inflow=0.1)
        mpc.bounds["lower", "_x", "level"], mpc.bounds["upper", "_u", "inflow"] = 0.1, 1.2
        mpc.setup()
        mpc.x0 = np.array([0.5])
        mpc.set_initial_guess()
        return [mpc.make_step(np.array([level])).item() for level in (0.5, 1.2, 1.8, 2.3)], mpc.solver_stats

    assert_like_ipopt(script)


def test_do_mpc_estimation():
    def script():
        do_mpc, model = tank()
        mhe = do_mpc.estimator.MHE(model)
        mhe.set_param(n_horizon=5, t_step=0.5, meas_from_data=True)
        mhe.settings.supress_ipopt_output()
        mhe.set_default_objective(np.eye(1), 10 * np.eye(1))
        mhe.bounds["lower", "_x", "level"] = 0.1
        mhe.setup()
        mhe.x0 = np.array([1.0])
        mhe.set_initial_guess()
        return [mhe.make_step(np.array([[level], [0.8]])).item() for level in (1.1, 1.3, 1.35, 1.5)], mhe.solver_stats

    assert_like_ipopt(script)


@pytest.mark.parametrize("method", ["MultipleShooting", "DirectCollocation"])
def test_rockit(method):
    def script():
        import rockit

        ocp = rockit.Ocp(T=rockit.FreeTime(2))
        place, speed, push = ocp.state(), ocp.state(), ocp.control()
        ocp.set_der(place, speed)
        ocp.set_der(speed, push - 0.2 * speed**2)
        ocp.add_objective(ocp.T + 0.1 * ocp.integral(push**2))
        ocp.subject_to((push <= 1) >= -1)
        for condition in (ocp.at_t0(place) == 0, ocp.at_t0(speed) == 0, ocp.at_tf(place) == 1, ocp.at_tf(speed) == 0):
            ocp.subject_to(condition)
        ocp.solver("ipopt", {"ipopt.print_level": 0, "ipopt.tol": 1e-10, "print_time": False})
        ocp.method(getattr(rockit, method)(N=12))
        solution = ocp.solve()
        return solution.sample(speed, grid="control")[1], solution.stats

    assert_like_ipopt(script)


def test_csnlp():
    def script():
        import csnlp

        nlp = csnlp.Nlp(sym_type="MX")
        x, radius = nlp.variable("x", (2, 1), lb=0)[0], nlp.parameter("radius")
        nlp.minimize((1 - x[0]) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2)
        multiplier = nlp.constraint("disc", ca.sumsqr(x), "<=", radius**2)[1]
        nlp.init_solver({"print_time": False, "ipopt": {"print_level": 0}})
        solution = nlp.solve(pars={"radius": 0.8})
        return np.append(solution.vals["x"].full(), solution.value(multiplier).full()), solution.stats

    assert_like_ipopt(script)


def test_aerosandbox():
    def script():
        import aerosandbox

        opti = aerosandbox.Opti()
        aspect, area = (opti.variable(init_guess=10, log_transform=True) for _ in range(2))
        speed, lift = opti.variable(init_guess=30, lower_bound=5), opti.variable(init_guess=0.5, upper_bound=1.5)
        weight = 4940 + 45 * area + 3 * aspect**1.5 * area**0.5
        opti.subject_to([0.6 * speed**2 * area * lift >= weight, 0.6 * 22**2 * area * 1.5 >= weight])
        opti.minimize(0.6 * speed**2 * (0.031 + area * (0.009 + lift**2 / (3 * aspect))))
        solution = opti.solve(verbose=False)
        return [solution(value) for value in (aspect, area, speed, lift)], solution.stats()

    assert_like_ipopt(script, atol=1e-3)
