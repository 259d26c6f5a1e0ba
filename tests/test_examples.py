"""Each example runs, and its answer is checked by other means."""

import matplotlib
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import least_squares

from examples import (
    broken_flowsheet,
    chemical_equilibrium,
    data_reconciliation,
    economic_dispatch,
    kinetics,
    mpc,
    nonlinear_mpc,
    power_flow,
    redundant_rows,
    scenario_sweep,
    trace_flowsheet,
    trip_matrix,
    water_network,
)


@pytest.fixture(autouse=True)
def plots_go_to_a_scratch_folder(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)


def test_reconciliation_exposes_the_one_faulty_meter(capsys):
    model = data_reconciliation.main()
    true = {"feed": 100, "recycle": 25, "mixed": 125, "reacted": 125, "product": 80, "bottoms": 45, "purge": 20}
    assert model.flow.extract_values() == pytest.approx(true, abs=0.5)
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines() if "faulty" in line] == ["reacted"]


def test_equilibrium_follows_from_the_element_potentials():
    model = chemical_equilibrium.main()
    moles = model.moles.extract_values()
    fractions = {species: amount / sum(moles.values()) for species, amount in moles.items()}
    textbook = {"CH4": 0.0196, "H2O": 0.0980, "CO": 0.1743, "CO2": 0.0371, "H2": 0.6710, "O2": 0}
    assert fractions == pytest.approx(textbook, abs=5e-4)
    for species, (energy, atoms) in chemical_equilibrium.SPECIES.items():
        potential = sum(count * model.dual[model.balance[element]] for element, count in atoms.items())
        assert np.log(fractions[species]) + energy / chemical_equilibrium.RT == pytest.approx(potential, abs=1e-5)


def test_heads_obey_the_pipe_law(tmp_path):
    flows, heads = water_network.main()
    for (start, end), flow in flows.items():
        assert heads[start] - heads[end] == pytest.approx(water_network.PIPES[start, end] * flow * abs(flow), abs=1e-6)
    assert flows["reservoir", "north"] + flows["reservoir", "centre"] == pytest.approx(0.2)
    assert (tmp_path / "water_network.png").exists()


def test_nodal_prices_are_the_cost_of_more_load(monkeypatch):
    model = economic_dispatch.main()
    assert pyo.value(model.flow["coast", "city"]) == pytest.approx(140)
    for bus, load in list(economic_dispatch.LOAD.items()):
        with monkeypatch.context() as patch:
            patch.setitem(economic_dispatch.LOAD, bus, load + 0.01)
            extra = pyo.value(economic_dispatch.main().cost) - pyo.value(model.cost)
        assert model.dual[model.balance[bus]] == pytest.approx(extra / 0.01, rel=1e-3)


def test_the_closed_loop_matches_ipopts():
    record = mpc.main()
    np.testing.assert_allclose(record, mpc.main("ipopt"), atol=1e-3)
    assert abs(record[-1, 0]) < 0.02


def test_the_trip_matrix_matches_proportional_fitting():
    fitted = trip_matrix.SURVEY.copy()
    for _ in range(200):
        fitted *= (trip_matrix.DEPARTURES / fitted.sum(axis=1))[:, None]
        fitted *= trip_matrix.ARRIVALS / fitted.sum(axis=0)
    np.testing.assert_allclose(trip_matrix.main(), fitted, rtol=1e-7)


def test_the_sweep_equalises_marginal_costs():
    duties, margins = scenario_sweep.main()
    share = np.sqrt(np.clip((margins[:, None] - scenario_sweep.BASE) / (3 * scenario_sweep.STRAIN), 0, 1))
    np.testing.assert_allclose(duties, share * scenario_sweep.CAPACITY, atol=1e-2)
    np.testing.assert_allclose(duties.sum(axis=1), scenario_sweep.LOADS)


def test_redundant_rows_stop_ipopt_alone():
    outcomes = redundant_rows.main()
    assert (outcomes["ipopt"][0], outcomes["rcmtr"][0]) == ("Not_Enough_Degrees_Of_Freedom", "Solve_Succeeded")
    ratios = np.array([1, 0.5, 0.5, 0.3, 0.2])
    np.testing.assert_allclose(outcomes["rcmtr"][1], ratios * (ratios @ [100, 52, 49, 29, 21]) / (ratios @ ratios))


def test_ac_prices_are_the_cost_of_more_load(monkeypatch):
    cost, prices = power_flow.main()
    assert cost == pytest.approx(power_flow.main("ipopt")[0])
    monkeypatch.setitem(power_flow.LOAD, "mill", power_flow.LOAD["mill"] + 1e-4)
    assert prices["mill"] == pytest.approx((power_flow.main()[0] - cost) / 1e-2, rel=1e-3)


def test_the_pendulum_swings_up_as_with_ipopt(tmp_path):
    record = nonlinear_mpc.main()
    assert record[-1, 0] == pytest.approx(np.pi, abs=0.01) and (tmp_path / "nonlinear_mpc.png").exists()
    np.testing.assert_allclose(record, nonlinear_mpc.main("ipopt"), atol=1e-2)


def test_the_rate_constants_fit_the_closed_form():
    fit = least_squares(lambda k: (kinetics.concentrations(*k) - kinetics.SAMPLES).ravel(), [1.5, 0.5])
    rates, covariance = kinetics.main()
    np.testing.assert_allclose(rates, fit.x, rtol=1e-5)
    gauss_newton = 2 * fit.cost / (fit.fun.size - 2) * np.linalg.inv(fit.jac.T @ fit.jac)
    np.testing.assert_allclose(np.diag(covariance), np.diag(gauss_newton), rtol=0.05)


def test_the_trace_impurity_follows_its_closed_form():
    m = trace_flowsheet.main()
    purge, recycled = m.purge.value, (1 - m.purge.value) * trace_flowsheet.TO_RECYCLE["poison"]
    assert m.reactor["poison"].value == pytest.approx(trace_flowsheet.FEED["poison"] / (1 - recycled), rel=1e-7)
    assert m.concentration["poison"].value == pytest.approx(trace_flowsheet.LIMIT, rel=1e-6) and 0 < purge < 1


def test_the_broken_flowsheet_is_named_and_mended(capsys):
    model = broken_flowsheet.main()
    _, bound, surplus, missing = capsys.readouterr().out.split("\n\n")
    assert "held off by salinity[brine] <= 55" in bound and "It solves" in bound
    assert (
        "more equations than unknowns" in surplus
        and "first: recovery = 0.4" in surplus
        and "variables: power\n" in missing
    )
    assert model.flow["permeate"].value == pytest.approx(0.4)
    for row in model.component_data_objects(pyo.Constraint):
        assert min(row.lslack(), row.uslack()) > -1e-4
