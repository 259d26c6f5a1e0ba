"""Share a cooling load among four chillers, for 200 loads, on a local Dask cluster."""

import casadi as ca
import numpy as np
from dask.distributed import Client, progress
from matplotlib import pyplot

import rcmtr_casadi

CAPACITY = np.array([900.0, 700, 500, 400])  # kW of cooling
BASE = np.array([0.14, 0.17, 0.20, 0.26])  # kW of electricity for each kW of cooling, at light load
STRAIN = np.array([0.06, 0.05, 0.08, 0.04])  # how much more at full load
LOADS = np.linspace(100, 2450, 200)


def dispatch(solver, load):
    found = solver(lbx=0, ubx=CAPACITY, lbg=load, ubg=load)
    return found["x"].full().ravel(), -float(found["lam_g"])


def main():
    duty = ca.SX.sym("duty", len(CAPACITY))
    nlp = {"x": duty, "f": ca.dot(duty, BASE + STRAIN * (duty / CAPACITY) ** 2), "g": ca.sum1(duty)}
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp, {"error_on_fail": True})
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        futures = [client.submit(dispatch, solver, load) for load in LOADS]
        progress(futures)
        duties, margins = map(np.array, zip(*client.gather(futures)))

    print(f"\nOne more kW of cooling takes from {margins[0]:.3f} to {margins[-1]:.3f} kW of electricity.")
    figure, (top, bottom) = pyplot.subplots(2, sharex=True, layout="constrained")
    top.stackplot(LOADS, duties.T, labels=[f"chiller {k + 1}" for k in range(len(CAPACITY))])
    top.set_ylabel("duty, kW")
    top.legend(loc="upper left")
    bottom.plot(LOADS, margins)
    bottom.set(xlabel="cooling load, kW", ylabel="marginal kW per kW")
    figure.savefig("scenario_sweep.png")
    return duties, margins


if __name__ == "__main__":
    main()
