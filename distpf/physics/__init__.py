"""Potentials, mobility, volume, initial fields and linear stability. Needs no MPI."""
