"""Update a survey of trips between zones to new totals, with the least added information.

Departures and arrivals add up to the same number, so one of the totals is redundant.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from rcmtr_scipy import rcmtr

ZONES = ["centre", "north", "east", "docks"]
SURVEY = np.array([[50, 80, 60, 20], [220, 90, 40, 70], [180, 30, 110, 50], [40, 20, 30, 10.0]])
DEPARTURES = [260, 500, 390, 150]
ARRIVALS = [560, 240, 270, 230]


def main():
    prior, ones, identity = SURVEY.ravel(), np.ones(len(ZONES)), np.eye(len(ZONES))
    result = minimize(
        lambda trips: trips @ (np.log(trips / prior) - 1),
        prior,
        method=rcmtr,
        jac=lambda trips: np.log(trips / prior),
        hess=lambda trips: np.diag(1 / trips),
        bounds=Bounds(0, np.inf),
        constraints=[
            LinearConstraint(np.kron(identity, ones), DEPARTURES, DEPARTURES),
            LinearConstraint(np.kron(ones, identity), ARRIVALS, ARRIVALS),
        ],
    )
    trips = result.x.reshape(SURVEY.shape)
    print(result.message)
    print(f"{'from, to':9}" + "".join(f"{zone:>8}" for zone in ZONES))
    for zone, row in zip(ZONES, trips):
        print(f"{zone:9}" + "".join(f"{count:8.1f}" for count in row))
    return trips


if __name__ == "__main__":
    main()
