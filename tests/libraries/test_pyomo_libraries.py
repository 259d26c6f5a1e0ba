"""Pyomo's own tools and IDAES, which ask for 'ipopt' by name, against closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import rcmtr_pyomo

pytestmark = [pytest.mark.libraries, pytest.mark.filterwarnings("ignore")]


@pytest.fixture(autouse=True)
def standing_in():
    with rcmtr_pyomo.install(as_ipopt=True):
        yield


def test_parmest():
    from pyomo.contrib.parmest import parmest
    from pyomo.contrib.parmest.experiment import Experiment

    class Sample(Experiment):
        def __init__(self, hour):
            self.hour = hour

        def get_labeled_model(self):
            m = pyo.ConcreteModel()
            m.limit, m.rate, m.demand = pyo.Var(initialize=15), pyo.Var(initialize=0.3), pyo.Var(initialize=10)
            m.limit.fix(), m.rate.fix()
            m.law = pyo.Constraint(expr=m.demand == m.limit * (1 - pyo.exp(-m.rate * self.hour)))
            m.experiment_outputs, m.unknown_parameters, m.measurement_error = (pyo.Suffix() for _ in range(3))
            m.experiment_outputs[m.demand] = 19 * (1 - np.exp(-0.5 * self.hour))
            m.measurement_error[m.demand] = 0.1
            m.unknown_parameters.update((each, pyo.ComponentUID(each)) for each in (m.limit, m.rate))
            return m

    hours = np.arange(1.0, 7)
    estimator = parmest.Estimator([Sample(hour) for hour in hours], obj_function="SSE")
    theta = estimator.theta_est()[1]
    assert (theta["limit"], theta["rate"]) == pytest.approx((19, 0.5), rel=1e-6)
    slopes = np.column_stack([1 - np.exp(-0.5 * hours), 19 * hours * np.exp(-0.5 * hours)])
    np.testing.assert_allclose(estimator.cov_est(), 0.01 * np.linalg.inv(slopes.T @ slopes), rtol=1e-3)


def test_mindtpy():
    m = pyo.ConcreteModel()
    m.x, m.count = pyo.Var(bounds=(0, 10)), pyo.Var(within=pyo.Integers, bounds=(0, 5))
    m.disc = pyo.Constraint(expr=m.x**2 + m.count**2 <= 12)
    m.cost = pyo.Objective(expr=-m.x - 1.2 * m.count)
    pyo.SolverFactory("mindtpy").solve(m, strategy="OA", mip_solver="appsi_highs", nlp_solver="ipopt")
    assert (m.x.value, m.count.value) == pytest.approx((3**0.5, 3), abs=1e-5)


@pytest.mark.parametrize("name", ["ipopt", "rcmtr"])
def test_gdpopt(name):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-10, 10)), pyo.Var(bounds=(-10, 10))
    m.disc = Disjunction(expr=[[m.x**2 + m.y**2 <= 1], [(m.x - 6) ** 2 + (m.y - 8) ** 2 <= 4]])
    m.idle = pyo.Constraint(expr=m.x**2 + m.y**2 <= 150)
    # Once every choice has been tried the master problem is empty, and the HiGHS interface raises on that.
    m.fee = pyo.Var(bounds=(0, 200))
    m.tariff = Disjunction(expr=[[m.fee >= fee] for fee in (0, 100, 150)])
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 4) ** 2 + m.fee)
    pyo.SolverFactory("gdpopt.loa").solve(m, mip_solver="highs", nlp_solver=name, iterlim=3)
    assert (m.x.value, m.y.value) == pytest.approx((4.8, 6.4), abs=1e-5)


def test_multistart():
    np.random.seed(0)
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2, 2), initialize=1), pyo.Var(bounds=(-2, 2), initialize=0)
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 == 1)
    m.cost = pyo.Objective(expr=m.x / 4 - m.x**2)
    pyo.SolverFactory("multistart").solve(m, iterations=12)
    assert m.x.value == pytest.approx(-1, abs=1e-6)


def test_an_idaes_flash():
    """Benzene and toluene, ideal: the split follows from Raoult's law at the flash's own temperature."""
    from idaes.core import FlowsheetBlock
    from idaes.core.solvers import get_solver
    from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
    from idaes.models.unit_models import Flash

    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    m.fs.properties = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal", state_vars="FTPz")
    m.fs.flash = flash = Flash(property_package=m.fs.properties)
    flash.inlet.flow_mol.fix(1), flash.inlet.temperature.fix(368), flash.inlet.pressure.fix(101325)
    flash.inlet.mole_frac_comp.fix(0.5), flash.heat_duty.fix(0), flash.deltaP.fix(0)
    flash.initialize()
    results = get_solver().solve(m)
    assert pyo.check_optimal_termination(results) and results.solver.name == "rcmtr"
    state = flash.control_volume.properties_out[0]
    benzene, toluene = (pyo.value(state.pressure_sat_comp[name]) / 101325 for name in ("benzene", "toluene"))
    liquid = (1 - toluene) / (benzene - toluene)
    assert pyo.value(flash.vap_outlet.flow_mol[0]) == pytest.approx((0.5 - liquid) / (liquid * (benzene - 1)), rel=1e-4)
