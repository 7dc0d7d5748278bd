"""Terms of the free energy besides f and the gradient's. Importing this starts no MPI, and loads no numba."""

from distpf.model import Model
from distpf.terms.energy.anisotropy import Anisotropy
from distpf.terms.energy.elastic import Elastic
from distpf.terms.energy.grain_boundaries import GrainBoundaries
from distpf.terms.energy.term import EnergyTerm
from distpf.terms.energy.wetting import Wetting

ENERGY_TERMS: list[type[EnergyTerm]] = [Wetting, Anisotropy, Elastic, GrainBoundaries]


def energy_terms(model: Model) -> list[type[EnergyTerm]]:
    return [term for term in ENERGY_TERMS if term.applies_to(model)]
