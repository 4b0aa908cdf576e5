"""One interval: limits, reserves, islanding, solvers."""
