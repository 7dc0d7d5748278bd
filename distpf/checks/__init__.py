"""What can be said of a job before it runs: doubts, refusals and linear stability. Needs no MPI."""
