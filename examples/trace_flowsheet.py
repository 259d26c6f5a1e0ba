"""A reactor with a recycle, in SI units and with no scaling. A poison at parts per billion decides the purge.

The numbers run from 1e-9 mol/s to 1e6 W. Most variables have no start.
"""

import pyomo.environ as pyo

import rcmtr_pyomo  # noqa: F401

FEED = {"reactant": 50.0, "product": 0.0, "poison": 2e-8}  # mol/s
TO_RECYCLE = {"reactant": 0.98, "product": 0.02, "poison": 0.999}  # of what the separator gets
PRESSURE, LIMIT = 3e6, 2e-6  # Pa, and mol/m^3 of poison at the catalyst


def main():
    m = pyo.ConcreteModel()
    m.reactor, m.outlet = pyo.Var(FEED, bounds=(0, None)), pyo.Var(FEED, bounds=(0, None))  # mol/s, in and out
    m.concentration = pyo.Var(FEED, bounds=(0, None))  # mol/m^3
    m.purge, m.volume = pyo.Var(bounds=(0, 1), initialize=0.5), pyo.Var(bounds=(0.1, 50))  # -, m^3
    m.temperature, m.duty = pyo.Var(bounds=(450, 560), initialize=500), pyo.Var()  # K, W
    converted = 4e4 * pyo.exp(-6.5e4 / 8.314 / m.temperature) * m.concentration["reactant"] * m.volume
    made = {"reactant": -converted, "product": converted, "poison": 0}

    m.mixer = pyo.Constraint(
        FEED, rule=lambda m, s: m.reactor[s] == FEED[s] + (1 - m.purge) * TO_RECYCLE[s] * m.outlet[s]
    )
    m.balance = pyo.Constraint(FEED, rule=lambda m, s: m.outlet[s] == m.reactor[s] + made[s])
    total = sum(m.outlet.values())
    m.gas = pyo.Constraint(
        FEED, rule=lambda m, s: m.concentration[s] * 8.314 * m.temperature * total == PRESSURE * m.outlet[s]
    )
    m.heater = pyo.Constraint(expr=m.duty == 80 * sum(m.reactor.values()) * (m.temperature - 300))
    m.catalyst = pyo.Constraint(expr=m.concentration["poison"] <= LIMIT)
    m.profit = pyo.Objective(
        expr=0.05 * m.outlet["product"] - 2e-8 * m.duty - 0.02 * m.volume, sense=pyo.maximize
    )  # per s
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    solver = pyo.SolverFactory("rcmtr")
    pyo.assert_optimal_termination(solver.solve(m))
    print(f"Purge {m.purge.value:.1%} of the recycle; {m.volume.value:.2f} m^3 at {m.temperature.value:.0f} K.")
    print(f"The poison builds up from {FEED['poison']:.1e} to {m.reactor['poison'].value:.2e} mol/s.")
    print(f"A catalyst that bore 10% more of it would earn {m.dual[m.catalyst] * LIMIT / 10 * 3600:.0f} more an hour.")
    return m


if __name__ == "__main__":
    main()
