"""Groups of runs, and their fits. MPI starts only if snapshots must be measured."""
