"""What every stage uses: array helpers, the limits of a solve, and its log."""
