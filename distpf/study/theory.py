"""What the theory of coarsening says of a job. Densities are of u = R/⟨R⟩, in the dilute limit."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from distpf.expressions import Formula
from distpf.grid.cells import space_of
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.model.subject import subject
from distpf.study.growth import NoFit

_MEAN_OVER_CRITICAL_RADIUS = {2: 1.0, 3: 8 / 9}  # under Wagner's law


class RipeningTheory(NamedTuple):
    name: str
    power: int  # of ⟨R⟩, that grows linearly
    rate: float | None
    density: Callable[[np.ndarray], np.ndarray] | None


def dimensions(job: Job) -> int:
    return space_of(job.grid).ndim


def obstacle(job: Job) -> str | None:
    """What the theory leaves out: it is of a closed, uniform and unchanging system. Noise is allowed."""
    every = model_of(job).groups
    values = (model_of(job).potential, *(group.mobility for group in every))
    found = {
        "a shape": job.grid.shape_key,
        "elasticity": job.elasticity,
        "a source": any(group.source for group in every),
        "walls that act on the field": any(group.walls for group in every),
        "a model in x, y, z or t": any(x.used & set("xyzt") for x in values if isinstance(x, Formula)),
    }
    return next((name for name, is_there in found.items() if is_there), None)


def growth_exponent(job: Job) -> Fraction | None:
    """Of any length. A mobility that varies may confine diffusion to interfaces, and a tilt drives them."""
    measured = subject(job)
    own = measured.group
    others = [group for group in model_of(job).groups if group.name != own.name]
    if dimensions(job) < 2 or obstacle(job):
        return None
    if own.equation.is_conserved:  # in the end diffusion limits it, whatever relaxes alongside
        is_plain = (g.constraint == "none" and not isinstance(g.mobility, Formula) for g in (own, *others))
        return Fraction(1, 3) if all(is_plain) else None
    if others:
        return None
    if len(own.members) > 1:  # a member that the potential singles out has a force beside curvature
        are_alike = not model_of(job).potential.used & {"i", *own.members} and _boundary_factor(own)
        return Fraction(1, 2) if measured.is_polycrystal and are_alike else None
    return None if own.constraint == "none" and model_of(job).gamma2 is None else Fraction(1, 2)


def keeps_clusters(job: Job) -> bool:
    """Whether they go on filling the same share of the box, so that their size is the one length."""
    measured = subject(job)
    return measured.is_family or measured.group.holds_volume


def ripening_theory(job: Job) -> RipeningTheory:
    """Raises NoFit if there is none."""
    field, d = subject(job).group, dimensions(job)
    if not keeps_clusters(job):
        raise NoFit("nothing keeps the droplets' volume, so they do not ripen")
    if subject(job).is_sparse:  # Hillert's mean field has Wagner's law, with half its coefficient
        pace = boundary_pace(job)
        rate = pace and pace / 4 * (d - 1) * _MEAN_OVER_CRITICAL_RADIUS[d] ** 2
        return RipeningTheory("Hillert", 2, rate, partial(wagner, d=d) if growth_exponent(job) else None)
    if subject(job).is_family:
        raise NoFit("K is fitted for one field, and not for a family")
    if cause := obstacle(job):
        raise NoFit(f"K is not fitted, since the theory of ripening does not allow for {cause}")
    if field.equation.is_conserved:
        has_density = d == 3 and growth_exponent(job)
        return RipeningTheory("Lifshitz-Slyozov", 3, None, lsw if has_density else None)
    if not growth_exponent(job):
        return RipeningTheory("Wagner", 2, None, None)
    # dR/dt = 2Mγ1 (d − 1)(1/Rc − 1/R), under which Rc² grows at half that coefficient.
    rate = None
    if not (isinstance(field.mobility, Formula) or field.anisotropy or model_of(job).is_noisy):
        rate = field.mobility * field.gamma1 * (d - 1) * _MEAN_OVER_CRITICAL_RADIUS[d] ** 2
    return RipeningTheory("Wagner", 2, rate, partial(wagner, d=d))


def boundary_pace(job: Job) -> float | None:
    """The speed of a grain boundary of unit curvature, if curvature alone moves them all alike."""
    family = subject(job).group
    if isinstance(family.mobility, Formula) or not growth_exponent(job):
        return None
    return 2 * family.gamma1 * family.mobility * _boundary_factor(family)


def von_neumann_slope(job: Job) -> float | None:
    """Of dA/dt against the number of sides, in 2D."""
    pace = boundary_pace(job)
    return pace and math.pi / 3 * pace


def _boundary_factor(family: FieldGroup) -> float:
    """On mobility × energy; or 0 if either varies with the misorientation."""
    factors = (family.boundaries.energy, family.boundaries.mobility) if family.boundaries else ()
    return math.prod(0.0 if isinstance(factor, Formula) else factor for factor in factors)


def lsw(scaled: np.ndarray) -> np.ndarray:
    """Diffusion limits the growth, in 3D."""
    u = np.where(scaled < 1.5, scaled, 0.0)
    gap = 3 - 2 * u
    return 4 / 9 * u**2 * (3 / (3 + u)) ** (7 / 3) * (3 / gap) ** (11 / 3) * np.exp(-2 * u / gap)


def wagner(scaled: np.ndarray, d: int) -> np.ndarray:
    """The interface limits the growth."""
    mean = _MEAN_OVER_CRITICAL_RADIUS[d]
    v = np.where(mean * scaled < 2, mean * scaled, 0.0)
    return mean * d * 2**d * v * (2 - v) ** (-2 - d) * np.exp(-d * v / (2 - v))
