"""Which method suits a job, and what it needs. Needs no MPI, so `distpf check` can ask too."""
