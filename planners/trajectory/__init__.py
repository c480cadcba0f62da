"""Least-time and least-energy runs for the timing points. It may import `observation`."""
