"""Gibbs-energy minimisation over 1000 C/H/O feeds."""

import casadi as ca
import numpy as np

import rcmtr_casadi
from support import flat

# Atoms of C, H and O, and an illustrative g / RT. Their spread puts traces far below 1e-15.
SPECIES = {
    "H2": (0, 2, 0, 0.0),
    "H": (0, 1, 0, 19.9),
    "O2": (0, 0, 2, 0.0),
    "O": (0, 0, 1, 22.6),
    "OH": (0, 1, 1, 2.8),
    "H2O": (0, 2, 1, -23.2),
    "HO2": (0, 1, 2, 5.5),
    "H2O2": (0, 2, 2, -3.4),
    "O3": (0, 0, 3, 25.3),
    "CO": (1, 0, 1, -24.1),
    "CO2": (1, 0, 2, -47.6),
    "CH4": (1, 4, 0, 2.3),
    "C2H2": (2, 2, 0, 20.4),
    "C2H4": (2, 4, 0, 14.3),
    "CH2O": (1, 2, 1, -10.6),
}
TABLE = np.array(list(SPECIES.values()))
ATOMS, ENERGY = TABLE[:, :3].T, TABLE[:, 3]


def feeds():
    random = np.random.default_rng(0)
    mixed = random.dirichlet([1, 1, 1], 700)
    lacking = random.dirichlet([1, 1, 1], 150) * (1 - np.eye(3)[np.arange(150) % 3])
    traces = 10 ** random.uniform(-12, 0, (132, 3))
    return np.vstack([mixed, lacking, traces, ATOMS.T, np.eye(3)])


def test_every_feasible_feed_reaches_equilibrium():
    n = ca.SX.sym("n", len(SPECIES))
    nlp = {"x": n, "f": ca.dot(n, ENERGY + ca.log(n / ca.sum1(n))), "g": ca.DM(ATOMS) @ n}
    solver, smallest, all_feeds = rcmtr_casadi.nlpsol("S", "rcmtr", nlp), 1.0, feeds()
    assert len(all_feeds) == 1000
    for feed in all_feeds:
        found, stats = solver(lbx=0, lbg=feed, ubg=feed), solver.stats()
        # Each carbon atom needs one oxygen (in CO) or one hydrogen (in C2H2).
        shortfall = feed[0] - feed[1] - feed[2]
        if shortfall > 1e-8:
            assert stats["return_status"] == "Infeasible_Problem_Detected", feed
        elif shortfall <= 0:
            assert stats["success"], (feed, stats["message"])
            amounts = flat(found["x"])
            np.testing.assert_allclose(ATOMS @ amounts, feed, rtol=1e-7, atol=1e-13 * feed.max())
            # Each amount follows from the element potentials.
            expected = np.exp(-ENERGY - ATOMS.T @ flat(found["lam_g"]))
            present = expected > 1e-15
            np.testing.assert_allclose(amounts[present] / amounts.sum(), expected[present], rtol=1e-4)
            smallest = min(smallest, expected[present].min())
    assert smallest < 1e-14
