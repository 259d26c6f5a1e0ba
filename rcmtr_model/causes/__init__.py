"""Why the constraints do not hold: what a failure's message, a diagnosis and a repair all start from."""
