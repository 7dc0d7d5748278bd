"""The run directory: snapshots, series, checkpoints, the XDMF index and the status. Reading needs no MPI."""
