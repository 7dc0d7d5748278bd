"""Figures of merit: one number of a job, its right value, and how to take it from a simulation."""

import math
from typing import NamedTuple

import numpy as np
from reference import Reference

from distpf.job import Job


def passing_time(simulation, distance):
    """When `distance(fields)` first changes sign, between two steps. Infinite if the run ends before."""
    gap = distance(simulation.fields)
    while not simulation.finished:
        time, earlier = simulation.time, gap
        simulation.step()
        if np.sign(gap := distance(simulation.fields)) != np.sign(earlier):
            return time + (simulation.time - time) * earlier / (earlier - gap)
    return math.inf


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
        return passing_time(simulation, self.distance)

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
