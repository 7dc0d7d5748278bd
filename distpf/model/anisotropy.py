"""What an anisotropy a(n) is like over all directions, from its values round great circles.

With ′ along such a circle, a²|∇φ|² is convex if a + a″ ≥ 0 round every one. In the circle's plane, half its
Hessian is [[a², a a′], [a a′, a′² + a (a + a″)]]. Differences give a′ and a″, so a kink shows as well.
"""

import itertools
import math
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpf.expressions import Formula
from distpf.expressions.algebra import add, derivative, multiply, simplified, substituted, subtract
from distpf.expressions.angles import without_angles
from distpf.expressions.arrays import evaluated
from distpf.expressions.tree import NORMAL, SHARPNESS, Expression

Array = NDArray[np.float64]

_POINTS = {1: 4, 2: 4096, 3: 512}  # round a circle
_PLANES = 400  # in 3D, besides the grid's planes of symmetry
_LATITUDES = 64
_CUSP = 1.5  # times the stiffness that twice the spacing finds. At a true cusp that is 2.


class Tension(NamedTuple):
    """Of one member, in units of its isotropic tension. All is NaN if a is undefined somewhere."""

    least: float
    most: float
    mean: float
    mean_square: float
    square_along_x: float
    least_stiffness: float  # a + a″
    steepest: float  # the greatest eigenvalue of half the Hessian of a²|∇φ|²
    has_cusp: bool


def tensions(formula: Formula, ndim: int, count: int, changes: Mapping[str, float] = {}) -> list[Tension]:
    """Of each member. `changes` are other values for some of the formula's parameters."""
    parameters = tuple({**formula.parameters, **changes}.items())
    numbers = range(1, count + 1) if "i" in formula.used else [1] * count
    return [_tension(formula.tree, (*parameters, ("i", float(i))), ndim) for i in numbers]


def with_slopes(tree: Expression, parameters: Mapping[str, float]) -> list[Expression]:
    """a, and its derivatives by nx, ny and nz, as the kernel has them."""
    a = without_angles(simplified(tree), parameters)
    return [a, *(derivative(a, component) for component in NORMAL.values())]


def faded(mobility: Formula, ndim: int) -> Formula:
    """With its mean over the grid's directions where the field is flat.

    In a bulk phase the normal is noise. To follow it would roughen the field, and cut the step.
    """
    tree, directions = simplified(mobility.tree), _grid_directions(ndim).T.tolist()
    each = (substituted(tree, dict(zip(NORMAL.values(), n, strict=True))) for n in directions)
    mean = multiply(1 / len(directions), add(*each))
    return mobility.with_tree(add(multiply(SHARPNESS, tree), multiply(subtract(1.0, SHARPNESS), mean)))


@lru_cache(maxsize=1024)
def _tension(tree: Expression, numbers: tuple[tuple[str, float], ...], ndim: int) -> Tension:
    def at(normals: Array, expression: Expression = tree) -> Array:
        values = evaluated(expression, dict(numbers) | dict(zip(NORMAL.values(), normals, strict=True)))
        return np.broadcast_to(values, normals.shape[1:])

    a, (normals, weights) = at(_circles(ndim)), _quadrature(ndim)
    # Walls and flat interfaces meet the grid's own directions exactly, where a formula may have a pole.
    exposed = [at(_grid_directions(ndim), each) for each in with_slopes(tree, dict(numbers))]
    if not (np.isfinite(a).all() and np.isfinite(exposed).all()):
        return Tension._make([math.nan] * len(Tension._fields))
    slope, stiffness = _slope_and_stiffness(a, 1)
    along, across = a * a, slope * slope + a * stiffness
    eigenvalues = (along + across) / 2 + np.hypot((along - across) / 2, a * slope)
    return Tension(
        least=float(a.min()),
        most=float(a.max()),
        mean=float(np.average(at(normals), weights=weights)),
        mean_square=float(np.average(at(normals) ** 2, weights=weights)),
        square_along_x=float(np.mean(at(_grid_directions(1)) ** 2)),
        least_stiffness=float(stiffness.min()),
        steepest=float(eigenvalues.max()),
        has_cusp=bool(stiffness.max() > _CUSP * _slope_and_stiffness(a, 2)[1].max()),
    )


def _slope_and_stiffness(a: Array, stride: int) -> tuple[Array, Array]:
    angle = 2 * math.pi * stride / a.shape[-1]
    ahead, behind = np.roll(a, -stride, -1), np.roll(a, stride, -1)
    return (ahead - behind) / (2 * math.sin(angle)), a + (ahead - 2 * a + behind) / (2 - 2 * math.cos(angle))


@cache
def _grid_directions(ndim: int) -> Array:
    """Its axes and diagonals, as (component, direction)."""
    steps = np.array(
        [(*each, 0, 0)[:3] for each in itertools.product((-1.0, 0.0, 1.0), repeat=ndim) if any(each)]
    )
    return np.asarray(steps.T / np.linalg.norm(steps, axis=1))


@cache
def _circles(ndim: int) -> Array:
    """As (component, circle, point). A line has two normals, and each stands for a circle."""
    if ndim == 1:
        return np.repeat(_grid_directions(1)[..., None], _POINTS[1], axis=-1)
    first, second = np.eye(3)[:2, :, None]
    if ndim == 3:
        heights, turns = (np.arange(_PLANES) + 0.5) / _PLANES, np.arange(_PLANES) * math.pi * (3 - 5**0.5)
        poles = np.hstack([_grid_directions(3)[:, :13], _on_the_sphere(heights, turns)])  # Fibonacci's spiral
        first = np.cross(poles, np.eye(3)[:, abs(poles).argmin(axis=0)], axis=0)
        first /= np.linalg.norm(first, axis=0)
        second = np.cross(poles, first, axis=0)
    angles = np.linspace(0, 2 * math.pi, _POINTS[ndim], endpoint=False)
    return np.asarray(np.clip(first[..., None] * np.cos(angles) + second[..., None] * np.sin(angles), -1, 1))


@cache
def _quadrature(ndim: int) -> tuple[Array, Array | None]:
    """Normals and their weights, for a mean over all directions."""
    if ndim < 3:
        return _circles(ndim), None
    heights, weights = np.polynomial.legendre.leggauss(_LATITUDES)
    turns = np.linspace(0, 2 * math.pi, 2 * _LATITUDES, endpoint=False)
    return _on_the_sphere(*np.meshgrid(heights, turns)), np.tile(weights, (turns.size, 1))


def _on_the_sphere(heights: Array, turns: Array) -> Array:
    radii = np.sqrt(1 - heights**2)
    return np.array([radii * np.cos(turns), radii * np.sin(turns), heights])
