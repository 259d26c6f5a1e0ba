"""From the user's rows and bounds to the standard form that the loop sees."""
