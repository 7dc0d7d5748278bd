"""Each job in cases/ gives the figure that its first lines state."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pytest
from merits import passing_time
from reference import Reference, State

import distpf

CASES = Path(__file__).with_name("cases")


class Passing(NamedTuple):
    """The time at which a function of the fields changes sign."""

    distance: Callable
    right: float

    def by_distpf(self, simulation):
        return passing_time(simulation, self.distance)

    def by_reference(self, job):
        return Reference(job.tables()).when(self.distance).time


class Final(NamedTuple):
    """A function of the last state."""

    figure: Callable
    right: float

    def by_distpf(self, simulation):
        simulation.run()
        return self.figure(State(simulation.time, simulation.fields, simulation.row["energy"]))

    def by_reference(self, job):
        return self.figure(*Reference(job.tables()).at([job.time.end]))


FIGURES = {
    "constant-named-u": Final(lambda last: last.energy, 0.57365),
    "derived-constant": Final(lambda last: (2e-3 * last.fields["phi"].mean() - 1e-3) / 6.06e-4, 0.3195),
    "layers-beside-a-solute": Passing(lambda fields: fields["p"][:28].max() - 0.5, 69788),
    "slab-beside-a-sluggish-region": Passing(lambda fields: fields["phi"][24] - 0.5, 3634),
    "slab-beside-a-solute": Passing(lambda fields: fields["p"].max() - 0.5, 3231),
    "spinodal-front": Passing(lambda fields: fields["phi"][60] - 0.7, 75.23),
    "trace-field": Final(lambda last: last.fields["q"].mean(), 4.254e-12),
}


def figure_by_distpf(name):
    with distpf.Simulation(distpf.load_job(CASES / f"{name}.toml")) as simulation:
        return FIGURES[name].by_distpf(simulation)


@pytest.mark.parametrize("name", FIGURES)
def test_the_defaults_give_the_stated_figure(on_ranks, name):
    assert on_ranks(1, figure_by_distpf, name)[0] == pytest.approx(FIGURES[name].right, rel=0.02, abs=0)


@pytest.mark.parametrize("name", FIGURES)
def test_the_stated_figure_is_the_references(name):
    found = FIGURES[name].by_reference(distpf.load_job(CASES / f"{name}.toml"))
    assert found == pytest.approx(FIGURES[name].right, rel=2e-4, abs=0)
