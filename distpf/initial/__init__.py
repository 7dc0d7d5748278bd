"""The fields at t = 0 and the shape of the domain, made one box of cells at a time. Needs no MPI."""
