"""How soon an infeasible model is told so, beside Ipopt: seeded families, and the CUTEst models that Ipopt refuses."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import casadi as ca
import numpy as np

from . import cutest_problems, power_flow
from .cutest import checked_solve
from .cutest_problems import Traced, traced
from .harness import print_row

VERDICT = "Infeasible_Problem_Detected"
MOST_STEPS = 200

Family = Callable[[np.random.Generator], tuple[dict[str, Any], dict[str, Any]]]


def balls(random: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    """Two balls that lie apart, in units of their own."""
    n, unit = int(random.integers(2, 12)), 10 ** random.uniform(-1, 2)
    x, way = ca.SX.sym("x", n), random.normal(size=n)
    centre = way / np.linalg.norm(way) * random.uniform(2.2, 6)
    rows = ca.vertcat(ca.sumsqr(x), ca.sumsqr(x - unit * centre))
    nlp = {"x": x, "f": ca.dot(random.normal(size=n), x), "g": rows}
    return nlp, {"x0": unit * random.normal(size=n), "ubg": unit**2}


def ellipsoid_and_plane(random: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    """A target return that no portfolio within the risk limit reaches."""
    n = int(random.integers(2, 20))
    x, risks, returns = ca.SX.sym("x", n), random.uniform(0.1, 2, n), random.uniform(0.5, 2, n)
    target = np.linalg.norm(returns / risks) * random.uniform(1.05, 2)
    nlp = {"x": x, "f": ca.sumsqr(x), "g": ca.vertcat(ca.sumsqr(risks * x), ca.dot(returns, x))}
    return nlp, {"lbx": 0, "lbg": [-np.inf, target], "ubg": [1, np.inf]}


def membrane(random: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    """A recovery that concentrates the brine beyond its bound. There is no objective."""
    x, feed, recovery = ca.SX.sym("x", 5), random.uniform(10, 40), random.uniform(0.35, 0.6)
    permeate, brine, salinity, flux, area = ca.vertsplit(x)
    driving = 75 - 0.4 * (feed + salinity) * ca.exp(10 * flux)
    rows = [
        permeate + brine - 1,
        brine * salinity - feed,
        permeate - recovery,
        flux - 4e-4 * driving,
        permeate - flux * area,
    ]
    upper = [np.inf, np.inf, feed / (1 - recovery) * random.uniform(0.7, 0.95), np.inf, 1e4]
    limits = {"lbx": [0, 0, 0, 1e-4, 1], "ubx": upper, "lbg": 0, "ubg": 0}
    return {"x": x, "f": 0, "g": ca.vertcat(*rows)}, {"x0": [0.5, 0.5, feed, 0.01, 50], **limits}


def reactors(random: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    """A train of stirred tanks, asked for more conversion than the largest volumes and temperatures give."""
    n = int(random.integers(2, 9))
    left, volume, heat = (ca.SX.sym(name, n) for name in ("left", "volume", "temperature"))
    rate, most = lambda kelvin: 2e5 * np.exp(-4500 / kelvin), random.uniform(0.5, 2)
    rows = ca.vertcat(1, left[:-1]) - left * (1 + rate(heat) * volume)
    reachable = (1 + rate(350.0) * most) ** -n
    upper = np.r_[np.ones(n - 1), reachable * random.uniform(0.3, 0.9), np.full(n, most), np.full(n, 350)]
    nlp = {"x": ca.vertcat(left, volume, heat), "f": ca.sum1(volume**0.6 + 0.01 * heat), "g": rows}
    limits = {"lbx": np.repeat([0, 0.01, 290], n), "ubx": upper, "lbg": 0, "ubg": 0}
    return nlp, {"x0": np.repeat([0.5, 0.3, 320], n), **limits}


def braking(random: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    """Predictive control of a car that cannot stop before the line: drag and brakes give under 9 m/s^2."""
    n, speed = int(random.integers(10, 50)), random.uniform(15, 30)
    place, rate, push = (ca.SX.sym(name, n) for name in ("place", "rate", "push"))
    before, step = ca.vertcat(speed, rate[:-1]), 5 / n
    rows = ca.vertcat(
        place - ca.vertcat(0, place[:-1]) - step * before, rate - before - step * (push - 1e-3 * before**2)
    )
    line = speed**2 / 18 * random.uniform(0.5, 0.95)
    nlp = {"x": ca.vertcat(place, rate, push), "f": ca.sumsqr(push) + ca.sumsqr(rate - 10), "g": rows}
    return nlp, {"lbx": np.repeat([-np.inf, 0, -8], n), "ubx": np.repeat([line, np.inf, 3], n), "lbg": 0, "ubg": 0}


def swing(random: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    """A pendulum whose motor cannot supply the energy to lift it within the second that it has."""
    n, torque = int(random.integers(10, 40)), random.uniform(0.5, 2)
    angle, rate, push = (ca.SX.sym(name, n) for name in ("angle", "rate", "push"))
    rows = [n * ca.diff(ca.vertcat(0, angle)) - rate, n * ca.diff(ca.vertcat(0, rate)) - push + 9.81 * ca.sin(angle)]
    nlp = {
        "x": ca.vertcat(angle, rate, push),
        "f": ca.sumsqr(push),
        "g": ca.vertcat(*rows, angle[-1] - random.uniform(1.5, 3)),
    }
    limit = np.repeat([np.inf, np.inf, torque], n)
    return nlp, {"lbx": -limit, "ubx": limit, "lbg": 0, "ubg": 0}


def closed_units(random: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    """A subproblem of a mixed-integer design, whose open units cannot meet the demand."""
    n = int(random.integers(3, 15))
    feed, output, yields = ca.SX.sym("feed", n), ca.SX.sym("output", n), random.uniform(0.8, 2, n)
    capacity = np.append(5, 5.0 * (random.random(n - 1) < 0.5))
    demand = yields @ np.log1p(capacity) * random.uniform(1.05, 2)
    rows = ca.vertcat(output - yields * ca.log(1 + feed), feed - capacity, demand - ca.sum1(output))
    return {"x": ca.vertcat(feed, output), "f": ca.dot(random.uniform(1, 3, n), feed), "g": rows}, {"lbx": 0, "ubg": 0}


def weak_grid(random: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    """AC power flow in which each upper bound above 0.05, and so each generator, is cut far below the load."""
    nlp, inputs = power_flow.model(power_flow.CASES[int(random.integers(3))])
    lower, upper = np.array(inputs["lbx"], dtype=float), np.array(inputs["ubx"], dtype=float)
    cut = (lower == 0) & np.isfinite(upper)
    return nlp, {**inputs, "ubx": np.where(cut, upper * random.uniform(0.1, 0.4), upper)}


FAMILIES: list[Family] = [balls, ellipsoid_and_plane, membrane, reactors, braking, swing, closed_units, weak_grid]


def seeded(seeds: range, families: list[Family] = FAMILIES) -> Iterator[tuple[str, Traced]]:
    for family in families:
        for seed in seeds:
            yield family.__name__, traced(f"{family.__name__} {seed}", *family(np.random.default_rng(seed)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 12], metavar=("FIRST", "END"))
    cases = list(seeded(range(*parser.parse_args().seeds)))
    cases += [("CUTEst", cutest_problems.load(name)) for name in cutest_problems.available("nonlinear")]
    table: dict[str, list[tuple[int, int, bool]]] = {}
    for family, case in cases:
        peer = checked_solve(case, "ipopt", 10, max_iter=MOST_STEPS)
        if peer.note == VERDICT:
            ours = checked_solve(case, "rcmtr", 10, max_iter=MOST_STEPS)
            if not ours.solved:
                table.setdefault(family, []).append((peer.iterations, ours.iterations, ours.note == VERDICT))
    print_row(["family", "Ipopt says infeasible", "Rcmtr too", "median steps: Ipopt", "Rcmtr", "median ratio"], True)
    for family, runs in {**table, "All": [run for each in table.values() for run in each]}.items():
        peer_steps, steps, verdicts = zip(*runs)
        ratio = median(ours / max(peer, 1) for peer, ours, _ in runs)
        print_row([family, len(runs), sum(verdicts), median(peer_steps), median(steps), f"{ratio:.2f}"])


if __name__ == "__main__":
    main()
