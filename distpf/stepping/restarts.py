"""Going on from one stepper with another, on the same cells. Both are reached as a checkpoint would."""

import math

import numpy as np

from distpf.grid import Grid
from distpf.grid.cells import within
from distpf.grid.layout import Field, Piece
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.stepping.stepper import Stepper

Scalars = dict[str, float]
Pieces = dict[str, Piece]


def resume(old: Stepper, new: Stepper) -> None:
    """With all that `old` remembers. The equations and the scheme must be the same."""
    _restore(new, *_saved(old))


def restart(old: Stepper, before: Job, new: Stepper, after: Job, grid: Grid, time: float, steps: int) -> None:
    """From the physical state alone: the fields, the values on relaxing walls, and the constraints' targets.

    Earlier levels and the auxiliary belong to the old equations, and are left behind.
    """
    for name in (name for group in model_of(after).groups if not group.is_sparse for name in group.members):
        new.fields[name][...] = old.fields[name]
    if new.grains and old.grains:
        new.grains.take_over(old.grains)
    new.start(time)
    (old_scalars, old_pieces), (scalars, pieces) = _saved(old), _saved(new)
    volumes = dict(zip(old.names, old.report.volumes, strict=True))
    wall_energy = springs = 0.0
    for was, now in zip(model_of(before).groups, model_of(after).groups, strict=True):
        for member in now.stepped:
            own = model_of(after).naming.prefix(member)
            for name in [name for name in pieces if name.startswith(f"{own}wall_") and name in old_pieces]:
                pieces[name] = old_pieces[name]
                wall_energy += 2 * now.gamma1 * _squared_gap(name, pieces[name], new.fields[member], grid)
            if _is_same_constraint(was, now):
                # Were the present volume the target, a penalty would give way further at each update.
                rescaled = (was.wells[1] - was.wells[0]) / (now.wells[1] - now.wells[0])
                if not was.has_inflow:  # which moves the target
                    scalars[f"{own}initial_volume"] -= rescaled * (
                        volumes[member] - old.initial_volumes[member]
                    )
                scalars[f"{own}zeta"] = rescaled * math.sqrt(now.eta / was.eta) * old_scalars[f"{own}zeta"]
                springs += scalars[f"{own}zeta"] ** 2 / 2
    wall_energy = grid.cell_volume * float(grid.sum([wall_energy])[0])
    scalars["report_energy"] += wall_energy
    scalars["report_modified_energy"] += wall_energy + springs
    draws = {name: float(steps) for name in scalars if name.rpartition(":")[2] == "draws"}  # of the noise
    _restore(new, scalars | draws | {"time_stepped": time}, pieces)


def _is_same_constraint(was: FieldGroup, now: FieldGroup) -> bool:
    return now.constraint != "none" and (now.constraint, now.volume_order) == (
        was.constraint,
        was.volume_order,
    )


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
        if name in pieces and piece.values.size:
            piece.values[...] = pieces[name].values[within(piece.box, pieces[name].box)]
        return name in pieces

    stepper.restore(scalars, read)
