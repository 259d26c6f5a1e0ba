"""What surrounds a solve: its history, its limits and its log."""
