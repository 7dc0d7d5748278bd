"""Plots, animations and the report. Needs no MPI."""
