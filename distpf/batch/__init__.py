"""The batch service: a queue in SQLite, whose jobs are run by a local worker or by Slurm.

Nothing here may start MPI: a process that has done so cannot launch mpiexec.
"""
