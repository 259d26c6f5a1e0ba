"""The loops of the method itself: bounds, rows, sizes and the stopping rule."""
