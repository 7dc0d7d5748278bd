"""From fields to growth laws and pictures.

`measures` (with `interface`, `spectrum` and `droplets`) works on a distributed field, during a run
(`recorder`) or after it (`replay`). Everything else reads what they stored, and never starts MPI.
"""
