"""The search from a design to ranked entries: its space, its algorithms, the verdicts and the recommendation."""
