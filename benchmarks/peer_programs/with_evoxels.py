"""jobs/surface-diffusion.toml, evoxels' default problem:  with_evoxels.py STEP START.npy END.npy"""

import sys

import evoxels
import numpy as np

step, start, end = float(sys.argv[1]), *sys.argv[2:]
phi = np.load(start)
fields = evoxels.VoxelFields(phi.shape, phi.shape)
fields.add_field("c", phi)
evoxels.run_cahn_hilliard_solver(
    fields,
    "c",
    "jax",
    device="cpu",
    time_increment=step,
    frames=1,
    max_iters=round(1000 / step),
    verbose=False,
)
np.save(end, fields.fields["c"])
