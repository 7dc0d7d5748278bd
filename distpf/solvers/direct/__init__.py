"""Solvers that give the whole step at once, where the mobility is constant."""
