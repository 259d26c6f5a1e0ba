"""The user's functions and their derivatives at a point, in the loop's variables."""
