"""What a model computes outside Pyomo's expressions: external functions and grey boxes. Imported on demand."""
