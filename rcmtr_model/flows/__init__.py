"""The vector fields that the continuation loop can follow."""
