"""Steps of PFHub 1b with FiPy:  with_fipy.py SOLVER STEP STEPS START.npy END.npy

Prints the median seconds of a step: one linearised solve of the coupled equations for φ and μ.
"""

import statistics
import sys
import time

import fipy
import numpy as np

solver_name, step, steps, start, end = sys.argv[1:]
mesh = fipy.Grid2D(nx=200, ny=200)
phi = fipy.CellVariable(mesh=mesh, value=np.load(start).ravel())
mu = fipy.CellVariable(mesh=mesh)
slope = 10 * (phi - 0.3) * (0.7 - phi) * (1 - 2 * phi)
curvature = 10 * ((1 - 2 * phi) ** 2 - 2 * (phi - 0.3) * (0.7 - phi))
conservation = fipy.TransientTerm(var=phi) == fipy.DiffusionTerm(5.0, var=mu)
potential = fipy.ImplicitSourceTerm(1.0, var=mu) == (
    fipy.ImplicitSourceTerm(curvature, var=phi) - curvature * phi + slope - fipy.DiffusionTerm(2.0, var=phi)
)
equations = conservation & potential
solver = getattr(fipy, solver_name)(tolerance=1e-8, **({} if "LU" in solver_name else {"precon": None}))

seconds = []
for _ in range(int(steps)):
    began = time.perf_counter()
    equations.solve(dt=float(step), solver=solver)
    seconds.append(time.perf_counter() - began)
np.save(end, np.reshape(phi.value, (200, 200)))
print(statistics.median(seconds))
