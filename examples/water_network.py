"""Flows in a looped water network, as those that dissipate the least power.

The multipliers of the node balances are the heads. One balance follows from the others, so heads
are fixed only up to a constant: the reservoir's level.
"""

import casadi as ca
import numpy as np
from matplotlib import pyplot

import rcmtr_casadi

RESERVOIR_HEAD = 60.0  # m
NODES = {  # map position, and demand in m3/s
    "reservoir": ((0, 1), -0.20),
    "north": ((1, 2), 0.03),
    "centre": ((1, 1), 0.02),
    "south": ((1, 0), 0.04),
    "works": ((2, 2), 0.06),
    "harbour": ((2, 0.5), 0.05),
}
PIPES = {  # head loss = resistance * flow * |flow|
    ("reservoir", "north"): 1500,
    ("reservoir", "centre"): 600,
    ("north", "centre"): 3000,
    ("centre", "south"): 1800,
    ("north", "works"): 2500,
    ("centre", "harbour"): 2200,
    ("south", "harbour"): 4000,
    ("works", "harbour"): 5000,
}


def main():
    flow = ca.SX.sym("flow", len(PIPES))
    inflow = np.array([[(node == end) - (node == start) for start, end in PIPES] for node in NODES])
    nlp = {"x": flow, "f": ca.dot(ca.DM(list(PIPES.values())), ca.fabs(flow) ** 3) / 3, "g": ca.DM(inflow) @ flow}
    demand = [demand for _, demand in NODES.values()]
    found = rcmtr_casadi.nlpsol("S", "rcmtr", nlp, {"error_on_fail": True})(lbg=demand, ubg=demand)
    flows = dict(zip(PIPES, found["x"].elements()))
    heads = dict(zip(NODES, (found["lam_g"] - found["lam_g"][0] + RESERVOIR_HEAD).elements()))

    for (start, end), value in flows.items():
        print(f"{start:>9} -> {end:8}{1000 * value:7.1f} l/s")
    for node, head in heads.items():
        print(f"{node:>9} head {head:.2f} m")
    draw(flows, heads)
    return flows, heads


def draw(flows, heads):
    figure, axes = pyplot.subplots(layout="constrained")
    for pipe, value in flows.items():
        start, end = (np.array(NODES[node][0]) for node in (pipe if value > 0 else pipe[::-1]))
        arrow = {"arrowstyle": "-|>", "lw": 1 + 30 * abs(value), "color": "steelblue", "shrinkA": 28, "shrinkB": 28}
        axes.annotate("", end, start, arrowprops=arrow)
        axes.text(*(start + end) / 2, f"{1000 * abs(value):.0f} l/s", ha="center", backgroundcolor="white")
    for node, (place, _) in NODES.items():
        box = {"boxstyle": "round", "facecolor": "aliceblue"}
        axes.text(*place, f"{node}\n{heads[node]:.1f} m", ha="center", va="center", bbox=box)
    axes.set(xlim=(-0.3, 2.3), ylim=(-0.3, 2.3), title="Flows and heads")
    axes.axis("off")
    figure.savefig("water_network.png")


if __name__ == "__main__":
    main()
