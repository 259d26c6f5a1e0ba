"""One model under Ipopt and under Rcmtr: a two-stage evaporator whose balances are all written down.

Salt, water and total make three balances for each of two units, on five flows. Ipopt counts more
equations than unknowns and stops. Only four of them are independent.
"""

import casadi as ca

import rcmtr_casadi

FEED = 100.0  # t/h
SALT = {"feed": 0.05, "middle": 0.10, "brine": 0.25}  # mass fractions; the vapour has none


def main():
    flows = ca.SX.sym("flow", 5)
    feed, first_vapour, middle, second_vapour, brine = ca.vertsplit(flows)
    rows = []
    for inlet, vapour, outlet, salt_in, salt_out in (
        (feed, first_vapour, middle, SALT["feed"], SALT["middle"]),
        (middle, second_vapour, brine, SALT["middle"], SALT["brine"]),
    ):
        salt = salt_in * inlet - salt_out * outlet
        water = (1 - salt_in) * inlet - vapour - (1 - salt_out) * outlet
        rows += [salt, water, inlet - vapour - outlet]
    nlp = {"x": flows, "f": ca.sumsqr(flows - ca.DM([FEED, 52, 49, 29, 21])), "g": ca.vertcat(*rows)}

    print(rcmtr_casadi.diagnose(nlp), end="\n\n")
    outcomes = {}
    for name in ("ipopt", "rcmtr"):
        solver = rcmtr_casadi.nlpsol("S", name, nlp, {"print_time": False, "ipopt.print_level": 0})
        found = solver(lbg=0, ubg=0)["x"].full().ravel()
        outcomes[name] = solver.stats()["return_status"], found
        print(f"{name}: {outcomes[name][0]}, flows {found.round(2)}")
    return outcomes


if __name__ == "__main__":
    main()
