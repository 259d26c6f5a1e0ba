"""When to stop, whether the answer holds on the user's problem, and how to say so."""
