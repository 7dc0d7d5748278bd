"""Solvers for any operator: `woodbury` makes a step of solves by Chebyshev sweeps or a KSP."""
