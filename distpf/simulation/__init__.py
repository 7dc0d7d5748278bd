"""The time loop, its schedules and its stop rules. Knows no physics and no file format."""

from distpf.simulation.interactive import Simulation

__all__ = ["Simulation"]
