"""AC optimal power flow on four buses: the cheapest dispatch within voltage and line limits, and the nodal prices."""

import casadi as ca
import numpy as np

import rcmtr_casadi

# In per unit on 100 MVA. A line has its impedance and its rating; a plant its capacity and its cost in $/MWh.
LOAD = {"dam": 0, "plant": 0.2 + 0.1j, "town": 1.1 + 0.4j, "mill": 0.7 + 0.3j}
LINES = {
    ("dam", "town"): (0.02 + 0.08j, 0.8),
    ("dam", "mill"): (0.03 + 0.12j, 1.0),
    ("plant", "town"): (0.01 + 0.05j, 1.5),
    ("town", "mill"): (0.02 + 0.10j, 1.0),
}
PLANTS = {"dam": (2.5, 12), "plant": (1.5, 45)}


def main(solver="rcmtr"):
    rcmtr_casadi.install()
    opti = ca.Opti()
    volts, angle = ({bus: opti.variable() for bus in LOAD} for _ in range(2))
    made = {bus: opti.variable(2) for bus in PLANTS}  # active and reactive power
    surplus = {bus: made.get(bus, 0) - ca.DM([load.real, load.imag]) for bus, load in LOAD.items()}
    for ends, (impedance, rating) in LINES.items():
        g, b = (1 / impedance).real, (1 / impedance).imag
        for near, far in (ends, ends[::-1]):
            along = volts[near] * (volts[near] - volts[far] * ca.cos(angle[near] - angle[far]))
            across = volts[near] * volts[far] * ca.sin(angle[near] - angle[far])
            flow = ca.vertcat(g * along - b * across, -b * along - g * across)
            opti.subject_to(ca.sumsqr(flow) <= rating**2)
            surplus[near] -= flow
    balances = {bus: surplus[bus] == 0 for bus in LOAD}
    opti.subject_to([*balances.values(), angle["dam"] == 0])
    for bus in LOAD:
        opti.subject_to(opti.bounded(0.95, volts[bus], 1.05))
        opti.set_initial(volts[bus], 1)
    for bus, (capacity, _) in PLANTS.items():
        opti.subject_to(opti.bounded(ca.DM([0, -1]), made[bus], ca.DM([capacity, 1])))
    opti.minimize(sum(100 * cost * made[bus][0] for bus, (_, cost) in PLANTS.items()))
    opti.solver(solver, {"print_time": False}, {"print_level": 0, "sb": "yes"})
    solution = opti.solve()

    prices = {bus: abs(solution.value(opti.dual(balances[bus]))[0]) / 100 for bus in LOAD}
    print(f"Cost: {solution.value(opti.f):.2f} $/h\nbus     volts  degrees     MW  $/MWh")
    for bus in LOAD:
        power = 100 * solution.value(made[bus][0]) if bus in made else 0
        degrees = np.degrees(solution.value(angle[bus]))
        print(f"{bus:6} {solution.value(volts[bus]):6.3f} {degrees:8.2f} {power:6.1f} {prices[bus]:6.2f}")
    return solution.value(opti.f), prices


if __name__ == "__main__":
    main()
