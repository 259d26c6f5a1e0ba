"""A reverse osmosis stage is broken in three ways, and is mended each time from what Rcmtr reports."""

import pyomo.environ as pyo

import rcmtr_pyomo

WATER, SALT, OSMOTIC = 4.2e-9, 3.5e-5, 8e4  # kg/(m^2 s Pa), kg/(m^2 s), Pa per g/kg


def stage():
    """In SI units. Four values are given, and eight equations settle the rest."""
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(["feed", "permeate", "brine"], bounds=(0, None), initialize=0.5)  # kg/s
    m.salinity = pyo.Var(["feed", "permeate", "brine"], bounds=(0, 250), initialize=35)  # g/kg
    m.feed_pressure, m.area = pyo.Var(bounds=(1e5, 8.5e6)), pyo.Var(bounds=(1, None))  # Pa, m^2
    m.flux, m.recovery = pyo.Var(bounds=(1e-3, None), initialize=0.01), pyo.Var(bounds=(0, 1), initialize=0.5)
    m.osmotic_pressure, m.power = pyo.Var(initialize=3e6), pyo.Var(initialize=5e3)  # Pa, W
    across = (m.salinity["feed"] + m.salinity["brine"]) / 2 - m.salinity["permeate"]
    salt = {stream: m.flow[stream] * m.salinity[stream] for stream in m.flow}

    m.mass_balance = pyo.Constraint(expr=m.flow["feed"] == m.flow["permeate"] + m.flow["brine"])
    m.salt_balance = pyo.Constraint(expr=salt["feed"] == salt["permeate"] + salt["brine"])
    m.osmosis = pyo.Constraint(expr=m.osmotic_pressure == OSMOTIC * across)
    m.water_flux = pyo.Constraint(expr=m.flux == WATER * (m.feed_pressure - 1e5 - m.osmotic_pressure))
    m.salt_flux = pyo.Constraint(expr=m.flux * m.salinity["permeate"] == SALT * across)
    m.production = pyo.Constraint(expr=m.flow["permeate"] == m.flux * m.area)
    m.share = pyo.Constraint(expr=m.recovery * m.flow["feed"] == m.flow["permeate"])
    m.pump = pyo.Constraint(expr=0.8 * m.power == m.flow["feed"] / 1025 * (m.feed_pressure - 1e5))
    m.flow["feed"].fix(1), m.salinity["feed"].fix(35), m.feed_pressure.fix(6e6), m.area.fix(50)
    return m


def solves(m):
    results = pyo.SolverFactory("rcmtr").solve(m, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        print(results.solver.message)
        return False
    m.solutions.load_from(results)
    print(f"It solves: {m.recovery.value:.1%} is recovered at {m.feed_pressure.value / 1e5:.1f} bar.")
    return True


def mend(m):
    """By the first way. Each of its changes holds the component to change."""
    repairs = rcmtr_pyomo.repair(m)
    print(repairs)
    for change in repairs.ways[0].changes:
        variable = change.target
        setters = {"lower bound": variable.setlb, "upper bound": variable.setub, "fixed value": variable.fix}
        variable.unfix() if change.must_free else setters[change.kind](change.new)


def main():
    m = stage()
    solves(m)

    print("\n1. The brine may hold no more than 55 g/kg.")
    m.salinity["brine"].setub(55)
    if not solves(m):
        mend(m)
        solves(m)

    print("\n2. The recovery is fixed as well as the pressure and the area.")
    m.recovery.fix(0.4)
    if not solves(m):
        m.feed_pressure.unfix()  # one of those that the message lists
        solves(m)

    print("\n3. The pump's equation is forgotten. The model still solves, but its power means nothing.")
    m.pump.deactivate()
    m.budget = pyo.Constraint(expr=m.power <= 1e4)
    print(rcmtr_pyomo.diagnose(m))
    m.pump.activate()
    solves(m)
    return m


if __name__ == "__main__":
    main()
