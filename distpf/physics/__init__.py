"""Potentials, mobility, volume and linear stability. Needs no MPI."""
