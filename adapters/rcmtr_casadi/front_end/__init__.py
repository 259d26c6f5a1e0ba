"""What stands behind `nlpsol` and Opti: their contract, their numbers and their derivatives."""
