"""Figures of merit: one number of a job, its right value, and how to take it from a simulation."""

import math
from typing import NamedTuple

import numpy as np
from reference import Reference

from distpf.job import Job


class Event(NamedTuple):
    """The time at which one cell of a field or a member first passes a level. `right` is the reference's."""

    job: Job
    cell: int
    right: float
    member: str = "phi"
    level: float = 0.5

    def distance(self, fields):
        return fields[self.member].ravel()[self.cell] - self.level

    def measure(self, simulation):
        side = np.sign(self.distance(simulation.fields))
        while np.sign(distance := self.distance(simulation.fields)) == side:
            if simulation.finished:
                return math.inf
            before = (simulation.time, distance)
            simulation.step()
        return before[0] + (simulation.time - before[0]) * before[1] / (before[1] - distance)

    def by_reference(self, tolerance=1e-8):
        return Reference(self.job.tables(), tolerance=tolerance).when(self.distance).time


class Growth(NamedTuple):
    """The factor by which a small wave has grown at the end. `right` is by linear theory on the grid."""

    job: Job
    right: float

    def measure(self, simulation):
        amplitude = np.ptp(simulation.phi)
        simulation.run()
        return np.ptp(simulation.phi) / amplitude
