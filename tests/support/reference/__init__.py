"""The equations of docs/method.md on the job's grid, integrated by scipy. Nothing here imports distpf.

formulas    a job's text, as sympy expressions and numpy functions
mesh        cells, faces and walls
phases      common tangents, and the energy of a wetting wall
anisotropy  a gradient energy that depends on the normal
elasticity  the displacements, by a sparse direct solve
equations   the unknowns, their rates and the energy: new physics goes here
grains      a sparse family, written out as a dense one
jacobian    the rates' derivatives, with no knowledge of the physics
solution    fields at given times, and the times of events
"""

from reference.solution import Reference, State

__all__ = ["Reference", "State"]
