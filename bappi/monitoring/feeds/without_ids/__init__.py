"""Guesses which rows are new when they have no IDs.

What it stores is part of the state's format, and `tests/released/` pins it. It is frozen: build on IDs.
"""
