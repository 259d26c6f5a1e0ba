"""Reconcile a plant's flow meters with its mass balances, and find the meter that lies.

The overall balance repeats the unit balances. The Cauchy loss lets one meter be far off without
dragging the others along.
"""

import pyomo.environ as pyo

import rcmtr_pyomo

READINGS = {  # t/h, and the meter's standard deviation
    "feed": (100.6, 1.0),
    "recycle": (24.8, 0.5),
    "mixed": (124.3, 1.0),
    "reacted": (140.0, 1.0),
    "product": (79.6, 0.8),
    "bottoms": (45.2, 0.5),
    "purge": (20.1, 0.3),
}
UNITS = {  # streams in, streams out
    "mixer": (["feed", "recycle"], ["mixed"]),
    "reactor": (["mixed"], ["reacted"]),
    "column": (["reacted"], ["product", "bottoms"]),
    "splitter": (["bottoms"], ["recycle", "purge"]),
    "plant": (["feed"], ["product", "purge"]),
}


def main():
    model = pyo.ConcreteModel()
    model.flow = pyo.Var(list(READINGS), within=pyo.NonNegativeReals, initialize=lambda _, stream: READINGS[stream][0])
    model.error = pyo.Expression(list(READINGS), rule=lambda m, s: (READINGS[s][0] - m.flow[s]) / READINGS[s][1])
    model.loss = pyo.Objective(expr=sum(pyo.log(1 + (error / 2.4) ** 2) for error in model.error.values()))

    @model.Constraint(list(UNITS))
    def balance(m, unit):
        inlets, outlets = UNITS[unit]
        return sum(m.flow[s] for s in inlets) - sum(m.flow[s] for s in outlets) == 0

    print(rcmtr_pyomo.diagnose(model))
    pyo.assert_optimal_termination(pyo.SolverFactory("rcmtr").solve(model))
    print(f"\n{'stream':10}{'meter':>8}{'reconciled':>12}{'sigmas off':>12}")
    for stream, (reading, _) in READINGS.items():
        error = pyo.value(model.error[stream])
        print(f"{stream:10}{reading:8.1f}{model.flow[stream].value:12.2f}{error:12.1f}{'  faulty' * (abs(error) > 3)}")
    return model


if __name__ == "__main__":
    main()
