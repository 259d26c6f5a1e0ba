"""Square flowsheets from IDAES and WaterTAP, each at its solution."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from pyomo.network import Arc


def _flowsheet() -> tuple[Any, Any]:
    from idaes.core import FlowsheetBlock

    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    return m, m.fs


def _initialised(m: Any, units: list[Any]) -> Any:
    """Each unit feeds the next."""
    from idaes.core.util.initialization import propagate_state

    m.fs.pipe = Arc(range(len(units) - 1), rule=lambda _, k: (units[k].outlet, units[k + 1].inlet), directed=True)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    for k, unit in enumerate(units):
        if k:
            propagate_state(m.fs.pipe[k - 1])
        unit.initialize()
    return m


def heater_and_flash() -> Any:
    from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
    from idaes.models.unit_models import Flash, Heater

    m, fs = _flowsheet()
    fs.properties = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal", state_vars="FTPz")
    fs.heater, fs.flash = Heater(property_package=fs.properties), Flash(property_package=fs.properties)
    for name, value in {"flow_mol": 1, "temperature": 340, "pressure": 101325, "mole_frac_comp": 0.5}.items():
        getattr(fs.heater.inlet, name).fix(value)
    fs.heater.heat_duty.fix(15000), fs.flash.heat_duty.fix(0), fs.flash.deltaP.fix(0)
    return _initialised(m, [fs.heater, fs.flash])


def reactor_train() -> Any:
    from idaes.models.properties.examples.saponification_reactions import SaponificationReactionParameterBlock
    from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
    from idaes.models.unit_models import CSTR

    m, fs = _flowsheet()
    fs.properties = SaponificationParameterBlock()
    fs.reactions = SaponificationReactionParameterBlock(property_package=fs.properties)
    heat = {"has_heat_transfer": True, "has_heat_of_reaction": True}
    fs.tank = CSTR(range(3), property_package=fs.properties, reaction_package=fs.reactions, **heat)
    feed = fs.tank[0].inlet
    feed.flow_vol.fix(1e-3), feed.temperature.fix(303.15), feed.pressure.fix(101325)
    for name, value in {"H2O": 55388, "NaOH": 100, "EthylAcetate": 100, "SodiumAcetate": 1, "Ethanol": 1}.items():
        feed.conc_mol_comp[0, name].fix(value)
    for tank in fs.tank.values():
        tank.volume.fix(1.5e-3), tank.heat_duty.fix(2000)
    return _initialised(m, list(fs.tank.values()))


def reverse_osmosis() -> Any:
    from watertap.flowsheets.RO_with_energy_recovery import RO_with_energy_recovery as plant

    m = plant.build()
    plant.set_operating_conditions(m)
    plant.initialize_system(m)
    return m


def electrodialysis() -> Any:
    from watertap.flowsheets.electrodialysis import electrodialysis_1stack as plant

    m = plant.build()
    plant.set_operating_conditions(m)
    plant.initialize_system(m)
    return m


FLOWSHEETS = {each.__name__: each for each in (heater_and_flash, reactor_train, reverse_osmosis, electrodialysis)}
