"""The primal-dual interior-point method, for bounds, inequalities and nonlinear rows. Start at method.py."""
