"""`distpf.measure`: the measures of a simulation's present field."""

from __future__ import annotations

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from distpf.errors import InputError
from distpf.simulation import Simulation
from distpf.simulation.setup import Setup

if TYPE_CHECKING:
    from distpf.measures.census import Census
    from distpf.measures.gauge import Gauge

_gauges: WeakKeyDictionary[Setup, Gauge | Census] = WeakKeyDictionary()  # a Gauge remembers its last grains


def measure(simulation: Simulation) -> dict[str, float]:
    """The row of measures.csv that a run would write now. Under mpiexec every rank calls this and gets it."""
    from distpf.measures.gauge import gauge_for  # which would start MPI before a Simulation does

    if not isinstance(simulation, Simulation):
        raise InputError(f"measure takes a distpf.Simulation, not {simulation!r}; a run has run.measures")
    simulation._require_open()
    if (setup := simulation._setup) not in _gauges:
        _gauges[setup] = gauge_for(setup.job, setup.grid)
    return _gauges[setup].measure(simulation.steps, simulation.time, setup.stepper.fields).row._asdict()
