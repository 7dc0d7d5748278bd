"""The passes of `sparse_step.py`, in its symbols. z is a residual over the diagonal of A."""

from typing import Any, NamedTuple

from distpf.compiled import inlined, kernel
from distpf.grid.layout import Field
from distpf.grid.sparse.patches import Stencil, adjacent, beyond, patch
from distpf.grid.stencil import Coefficient, lanes_of
from distpf.lanes import WIDTH, Lanes, filled, only, store, total


class Matrix(NamedTuple):
    mobility: Coefficient
    dt: float
    stabilizer: float
    gamma1: float
    diagonal: float  # of S − γ1 Δ, away from walls


@inlined
def _at(values: Coefficient, p: int) -> Lanes:
    return lanes_of(values, WIDTH * p, WIDTH)


@kernel
def first_residual(
    z: Field,
    a: Matrix,
    s: Stencil,
    ghosts: Field,
    levels: Any,
    middle: Any,
    force: Field,
    scale: float,
    push: Any,
) -> tuple[float, float, float]:
    """Returns the sums of the squares of z, of the guess and of the force."""
    (phi, previous, ratio), (now, before) = levels, middle
    residuals = guesses = forces = filled(0.0)
    for p in range(s.keys.size):
        m, guess = a.dt * _at(a.mobility, p), ratio * (patch(phi, p) - patch(previous, p))
        laplacian = now * adjacent(phi, s, p) + before * adjacent(previous, s, p) + beyond(ghosts, s, p)
        mu = 2 * a.stabilizer * (now * patch(phi, p) + before * patch(previous, p)) - 2 * a.gamma1 * laplacian
        residual = _at(push, p) - guess - m * (mu + scale * patch(force, p))
        value = only(s.active[p], residual * (1.0 / (1.0 + m * a.diagonal)))
        store(z, WIDTH * p, WIDTH, value)
        residuals, guesses = residuals + value * value, guesses + guess * guess
        forces += patch(force, p) * patch(force, p)
    return total(residuals), total(guesses), total(forces)


@inlined
def _swept(
    a: Matrix, s: Stencil, ghosts: Field, e: Field, factor: float, z: Field, omega: float, p: int
) -> Lanes:
    """One sweep on from factor × e."""
    m, own = a.dt * _at(a.mobility, p), patch(e, p)
    image = own + m * (a.stabilizer * own - a.gamma1 * (adjacent(e, s, p) + beyond(ghosts, s, p)))
    return only(s.active[p], factor * own + omega * (patch(z, p) - image * (factor / (1.0 + m * a.diagonal))))


@kernel
def sweep(
    out: Field, a: Matrix, s: Stencil, ghosts: Field, e: Field, factor: float, z: Field, omega: float
) -> None:
    for p in range(s.keys.size):
        store(out, WIDTH * p, WIDTH, _swept(a, s, ghosts, e, factor, z, omega, p))


@kernel
def last_sweep(
    out: Field, a: Matrix, s: Stencil, ghosts: Field, e: Field, z: Field, omega: float, *ending: Any
) -> tuple[float, float]:
    """out = φ + δ. Returns the sums of force × δ and of δ²/M."""
    (phi, previous, ratio), force, floor = ending
    with_force = friction = filled(0.0)
    for p in range(s.keys.size):
        delta = ratio * (patch(phi, p) - patch(previous, p)) + _swept(a, s, ghosts, e, 1.0, z, omega, p)
        store(out, WIDTH * p, WIDTH, patch(phi, p) + delta)
        with_force += patch(force, p) * delta
        friction += delta * delta * (1.0 / (_at(a.mobility, p) + floor))
    return total(with_force), total(friction)
