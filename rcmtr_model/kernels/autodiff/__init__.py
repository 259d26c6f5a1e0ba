"""A model's graph of operations, with its values and derivatives."""
