"""An IDAES heater and flash for benzene and toluene: initialised, simulated, then optimised."""

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.core.solvers import get_solver
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.unit_models import Flash, Heater
from pyomo.network import Arc

from idaes.core.util.initialization import propagate_state  # isort: skip

m = pyo.ConcreteModel()
m.fs = fs = FlowsheetBlock(dynamic=False)
fs.properties = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal", state_vars="FTPz")
fs.heater, fs.flash = Heater(property_package=fs.properties), Flash(property_package=fs.properties)
fs.pipe = Arc(source=fs.heater.outlet, destination=fs.flash.inlet)
pyo.TransformationFactory("network.expand_arcs").apply_to(m)
fs.heater.inlet.flow_mol.fix(1)
fs.heater.inlet.temperature.fix(340)
fs.heater.inlet.pressure.fix(101325)
fs.heater.inlet.mole_frac_comp.fix(0.5)
fs.heater.heat_duty.fix(15000)
fs.flash.heat_duty.fix(0)
fs.flash.deltaP.fix(0)
fs.heater.initialize()
propagate_state(fs.pipe)
fs.flash.initialize()
solver = get_solver()
solver.solve(m)
fs.heater.heat_duty.unfix()
fs.purity = pyo.Constraint(expr=fs.flash.vap_outlet.mole_frac_comp[0, "benzene"] >= 0.6)
fs.recovery = pyo.Objective(expr=fs.flash.vap_outlet.flow_mol[0], sense=pyo.maximize)
solver.solve(m)
print(fs.recovery())
