"""Steam reforming of methane at 1000 K and 1 bar, by least Gibbs energy.

The multiplier of each element balance is that element's potential: every species' chemical
potential is the sum of its atoms'. The data are those of the classic example in Smith, Van Ness
and Abbott's "Introduction to Chemical Engineering Thermodynamics".
"""

import pyomo.environ as pyo

import rcmtr_pyomo  # noqa: F401

RT = 8.314 * 1000  # J/mol
SPECIES = {  # Gibbs energy of formation in J/mol, and atoms
    "CH4": (19_720, {"C": 1, "H": 4}),
    "H2O": (-192_420, {"H": 2, "O": 1}),
    "CO": (-200_240, {"C": 1, "O": 1}),
    "CO2": (-395_790, {"C": 1, "O": 2}),
    "H2": (0, {"H": 2}),
    "O2": (0, {"O": 2}),
}
ELEMENTS = {"C": 2, "H": 14, "O": 3}  # mol, from 2 CH4 and 3 H2O


def main():
    model = pyo.ConcreteModel()
    model.moles = n = pyo.Var(list(SPECIES), within=pyo.NonNegativeReals)
    total = sum(n.values())
    model.gibbs = pyo.Objective(expr=sum(n[s] * (SPECIES[s][0] / RT + pyo.log(n[s] / total)) for s in SPECIES))
    model.balance = pyo.Constraint(
        list(ELEMENTS),
        rule=lambda _, e: sum(atoms.get(e, 0) * n[s] for s, (_, atoms) in SPECIES.items()) == ELEMENTS[e],
    )
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("rcmtr").solve(model))

    for species in SPECIES:
        print(f"{species:4} mole fraction {pyo.value(n[species] / total):.4g}")
    for element in ELEMENTS:
        print(f"{element:4} potential / RT {model.dual[model.balance[element]]:.4f}")
    return model


if __name__ == "__main__":
    main()
