"""The cheapest dispatch on a DC grid. A congested line makes the price differ from bus to bus."""

import pyomo.environ as pyo

import rcmtr_pyomo  # noqa: F401

LOAD = {"coast": 50, "hills": 60, "city": 300, "plain": 90}  # MW
GENERATORS = {  # cost = a p + b p^2 in $/h, and capacity in MW
    "coast": (12, 0.010, 400),
    "hills": (20, 0.030, 150),
    "city": (35, 0.050, 200),
}
LINES = {  # susceptance in MW/rad, and limit in MW
    ("coast", "hills"): (1000, 200),
    ("coast", "city"): (1500, 140),
    ("hills", "city"): (1000, 200),
    ("coast", "plain"): (800, 200),
    ("plain", "city"): (800, 200),
}


def main():
    m = pyo.ConcreteModel()
    m.power = pyo.Var(list(GENERATORS), bounds=lambda _, bus: (0, GENERATORS[bus][2]))
    m.angle = pyo.Var(list(LOAD))
    m.angle["coast"].fix(0)
    m.flow = pyo.Expression(list(LINES), rule=lambda m, i, j: LINES[i, j][0] * (m.angle[i] - m.angle[j]))
    m.limit = pyo.Constraint(list(LINES), rule=lambda m, i, j: (-LINES[i, j][1], m.flow[i, j], LINES[i, j][1]))
    m.cost = pyo.Objective(expr=sum(a * m.power[bus] + b * m.power[bus] ** 2 for bus, (a, b, _) in GENERATORS.items()))

    @m.Constraint(list(LOAD))
    def balance(m, bus):
        imports = sum(((j == bus) - (i == bus)) * m.flow[i, j] for i, j in LINES)
        return (m.power[bus] if bus in GENERATORS else 0) + imports == LOAD[bus]

    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("rcmtr").solve(m))

    print(f"Cost {pyo.value(m.cost):.0f} $/h")
    for bus in LOAD:
        output = m.power[bus].value if bus in GENERATORS else 0
        print(f"{bus:6} generates {output:5.1f} MW at a price of {m.dual[m.balance[bus]]:.2f} $/MWh")
    for line in LINES:
        rent = abs(m.dual[m.limit[line]])
        note = f", congested: one MW more would save {rent:.2f} $/h" if rent else ""
        print(f"{' -> '.join(line):15}{pyo.value(m.flow[line]):6.1f} MW{note}")
    return m


if __name__ == "__main__":
    main()
