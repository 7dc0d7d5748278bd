"""Going on from one stepper with another, on the same cells. Both are reached as a checkpoint would."""

import math

import numpy as np

from distpf.grid import Grid
from distpf.grid.layout import Field, Piece
from distpf.job import Job
from distpf.schemes.stepper import Stepper

Scalars = dict[str, float]
Pieces = dict[str, Piece]


def resume(old: Stepper, new: Stepper) -> None:
    """With all that `old` remembers. The equations and the scheme must be the same."""
    _restore(new, *_saved(old))


def restart(old: Stepper, before: Job, new: Stepper, after: Job, grid: Grid, time: float) -> None:
    """From the physical state alone: φ, the values on relaxing walls, and the constraint's target.

    Earlier levels and the auxiliary belong to the old equations, and are left behind.
    """
    new.fields["phi"][...] = old.fields["phi"]
    new.start(time)
    (old_scalars, old_pieces), (scalars, pieces) = _saved(old), _saved(new)

    walls = {name: old_pieces[name] for name in pieces if name.startswith("wall_") and name in old_pieces}
    squares = sum(_squared_gap(name, wall, new.fields["phi"], grid) for name, wall in walls.items())
    wall_energy = 2 * after.model.gamma1 * grid.cell_volume * float(grid.sum([squares])[0])
    scalars["report_energy"] += wall_energy
    scalars["report_modified_energy"] += wall_energy

    was, now = before.model, after.model
    if now.constraint != "none" and (now.constraint, now.volume_order) == (was.constraint, was.volume_order):
        # Were the present volume to become the target, a penalty would give way further at each update.
        rescaled = (was.wells[1] - was.wells[0]) / (now.wells[1] - now.wells[0])
        scalars["initial_volume"] -= rescaled * (old_scalars["report_volume"] - old_scalars["initial_volume"])
        scalars["zeta"] = rescaled * math.sqrt(now.eta / was.eta) * old_scalars["zeta"]
        scalars["report_modified_energy"] += scalars["zeta"] ** 2 / 2

    _restore(new, scalars | {"time_stepped": time}, pieces | walls)


def _squared_gap(name: str, wall: Piece, phi: Field, grid: Grid) -> float:
    """Σ ((w − φ)/h)² over this rank's part of a wall, whose name ends in its axis and side."""
    axis, side = "zyx".index(name[-2]), int(name[-1])
    return float(np.sum((wall.values - phi.take([-side], axis)) ** 2)) / grid.spacing[axis] ** 2


def _saved(stepper: Stepper) -> tuple[Scalars, Pieces]:
    scalars: Scalars = {}
    pieces: Pieces = {}
    stepper.save(scalars, pieces)
    return scalars, pieces


def _restore(stepper: Stepper, scalars: Scalars, pieces: Pieces) -> None:
    def read(name: str, piece: Piece) -> bool:
        if name in pieces:
            piece.values[...] = pieces[name].values
        return name in pieces

    stepper.restore(scalars, read)
