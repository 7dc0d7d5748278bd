"""The passes over the grid that a step makes, compiled around the job's own functions of φ.

Those functions take the job's numbers as an argument, so that only a new formula or a new volume
order needs compiling.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from distpf.compiled import Kernel, inlined, kernel, source_digest
from distpf.grid.halo import Ghosted
from distpf.grid.layout import Field
from distpf.grid.stencil import Coefficient, Weights, at, stencil_row
from distpf.physics import potential as potentials
from distpf.physics import volume as volumes

AppliedForce = tuple[Field, float, Coefficient]  # (force, scale, b): scale × force + b² δ stood in for f1′


class Constants(NamedTuple):
    gamma2: float
    a: float
    b: float
    stabilizer: float
    root_c0: float


class Kernels(NamedTuple):
    measure: Kernel
    extrapolate_force: Kernel
    extrapolate_volume_slope: Kernel
    volume_along: Kernel
    linearise_q: Kernel
    gap_of_q: Kernel
    blend_q: Kernel


@cache
def mobility_kernel(formula: str) -> Kernel:
    function = inlined(potentials.scalar_function(formula))
    return _extrapolation(inlined(lambda phi, c: function(phi)), _variant("mobility", formula), floor=0.0)


@cache
def kernels_for(formula: str | None, volume_order: int, is_natural: bool) -> Kernels:
    f, df, ddf = _potential(formula)
    h, dh = map(inlined, volumes.volume_functions(volume_order))

    @inlined
    def df1(phi: float, c: Constants) -> float:
        return df(phi, c) - 2 * c.stabilizer * phi

    @inlined
    def volume(phi: float, c: Constants) -> float:
        return h((phi - c.a) / (c.b - c.a))

    @inlined
    def volume_slope(phi: float, c: Constants) -> float:
        return dh((phi - c.a) / (c.b - c.a)) / (c.b - c.a)

    def measure(
        new: Ghosted,
        levels: tuple[Field, Field, Field],
        error_weights: tuple[float, float, float],
        applied: AppliedForce,
        c: Constants,
        weights: Weights,
        row: Field,
    ) -> tuple[tuple[float, ...], tuple[float, float, float]]:
        """This block's sums for `Integrals`, and its `Extremes`."""
        values, (now, previous, oldest), (w0, w1, w2) = new[0], levels, error_weights
        force, scale, b = applied
        nz, ny, nx = values.shape
        gradient = bulk = square = square_before = content = change = travel = error = missed = 0.0
        most_curvature = most_square = most_depth = np.int64(0)
        for k in range(nz):
            for j in range(ny):
                stencil_row(row, -1.0, new, None, weights, 0.0, 0.0, 0.0, k, j)
                row_bulk = row_content = 0.0  # summed by rows, these are good to a few ulps on any grid
                for i in range(nx):
                    phi, phi0, phi1 = values[k, j, i], now[k, j, i], previous[k, j, i]
                    delta, energy, curvature = phi - phi0, f(phi, c), ddf(phi, c)
                    gradient -= (phi - c.a) * row[i]
                    row_bulk += energy
                    square += phi * phi
                    square_before += phi0 * phi0
                    row_content += volume(phi, c)
                    change += delta * delta
                    travel += abs(delta)
                    error += (w0 * delta + w1 * (phi0 - phi1) + w2 * (phi1 - oldest[k, j, i])) ** 2
                    felt = scale * force[k, j, i] + at(b, k, j, i) ** 2 * delta
                    missed += delta * (df1(phi0 + delta / 2, c) - felt)
                    most_curvature = max(most_curvature, _bits(curvature if curvature < math.inf else 0.0))
                    most_square, most_depth = (
                        max(most_square, _bits(phi * phi)),
                        max(most_depth, _bits(-energy)),
                    )
                bulk, content = bulk + row_bulk, content + row_content
        sums = gradient, bulk, square, square_before, content, change, travel, error, missed
        return sums, (_number(most_curvature), _number(most_square), _number(most_depth))

    def volume_along(phi: Field, direction: Field, t: float, c: Constants) -> tuple[float, float]:
        """Σ h(φ + t × direction), and its derivative in t."""
        content = rate = 0.0
        for i in range(phi.size):
            content += volume(phi[i] + t * direction[i], c)
            rate += volume_slope(phi[i] + t * direction[i], c) * direction[i]
        return content, rate

    with_volume = _variant(formula, volume_order)
    return Kernels(
        kernel(measure, with_volume),
        _extrapolation(df1, _variant("force", formula)),
        _extrapolation(volume_slope, _variant("volume", volume_order)),
        kernel(volume_along, _variant(volume_order)),
        *_eq_kernels(*_root(f, df1, is_natural), _variant(formula, is_natural)),
    )


@inlined
def _bits(value: float) -> Any:
    """Positive numbers order as these integers do, above the negative ones. Comparing integers vectorises."""
    return np.float64(value).view(np.int64)


@inlined
def _number(bits: Any) -> float:
    return float(np.int64(bits).view(np.float64))


def _variant(*choices: object) -> str:
    return repr((choices, source_digest(potentials.__name__), source_digest(volumes.__name__)))


def _potential(formula: str | None) -> tuple[Kernel, Kernel, Kernel]:
    """f, f′ and f″."""
    if formula is None:
        return (
            inlined(lambda phi, c: c.gamma2 * ((phi - c.a) * (c.b - phi)) ** 2),
            inlined(lambda phi, c: 2 * c.gamma2 * (phi - c.a) * (c.b - phi) * (c.a + c.b - 2 * phi)),
            inlined(lambda phi, c: 2 * c.gamma2 * ((c.b - c.a) ** 2 - 6 * (phi - c.a) * (c.b - phi))),
        )
    f, df, ddf = (inlined(potentials.scalar_function(formula, order)) for order in (0, 1, 2))
    return (
        inlined(lambda phi, c: f(phi)),
        inlined(lambda phi, c: df(phi)),
        inlined(lambda phi, c: float(ddf(phi))),
    )


def _root(f: Kernel, df1: Kernel, is_natural: bool) -> tuple[Kernel, Kernel]:
    """EQ's defining value Q − √C0, and dQ/dφ."""
    if is_natural:
        return (
            inlined(lambda phi, c: math.sqrt(c.gamma2) * (phi - c.a) * (c.b - phi)),
            inlined(lambda phi, c: math.sqrt(c.gamma2) * (c.a + c.b - 2 * phi)),
        )

    @inlined
    def excess(phi: float, c: Constants) -> float:
        f1 = f(phi, c) - c.stabilizer * phi * phi
        return f1 / (math.sqrt(f1 + c.root_c0 * c.root_c0) + c.root_c0) if f1 else 0.0

    @inlined
    def slope(phi: float, c: Constants) -> float:
        return df1(phi, c) / (2 * math.sqrt(f(phi, c) - c.stabilizer * phi * phi + c.root_c0 * c.root_c0))

    return excess, slope


def _extrapolation(function: Kernel, variant: str, floor: float | None = None) -> Kernel:
    def extrapolate(out: Field, now: Field, previous: Field, alpha: float, beta: float, c: Constants) -> None:
        for i in range(out.size):
            value = alpha * function(now[i], c) - beta * function(previous[i], c)
            out[i] = floor if floor is not None and value < floor else value

    return kernel(extrapolate, variant)


def _eq_kernels(excess: Kernel, slope: Kernel, variant: str) -> tuple[Kernel, Kernel, Kernel]:
    """On flat arrays. `p` is q − √C0, which keeps the digits of q² − C0."""

    def linearise_q(
        force: Field, b: Field, p: Field, now: Field, previous: Field, w: float, rebase: bool, c: Constants
    ) -> tuple[float, float]:
        """Returns the least and greatest b²; the latter is NaN if any is."""
        # As unsigned integers, a NaN of either sign comes last.
        least, most = np.float64(np.inf).view(np.uint64), np.uint64(0)
        for i in range(p.size):
            value = (1 + w) * slope(now[i], c) - w * slope(previous[i], c)
            if rebase:
                p[i] = excess(now[i], c)
            b[i], force[i] = value, 2 * (p[i] + c.root_c0) * value
            bits = np.float64(value * value).view(np.uint64)
            least, most = min(least, bits), max(most, bits)
        return float(np.uint64(least).view(np.float64)), float(np.uint64(most).view(np.float64))

    def gap_of_q(p: Field, phi: Field, c: Constants) -> tuple[float, float, float]:
        """With e = q − Q: the sums of |e|, Q e and e²."""
        absolute = cross = square = 0.0
        for i in range(p.size):
            defined = excess(phi[i], c)
            gap = p[i] - defined
            absolute, cross, square = (
                absolute + abs(gap),
                cross + (defined + c.root_c0) * gap,
                square + gap * gap,
            )
        return absolute, cross, square

    def blend_q(p: Field, phi: Field, share: float, other_p: Field, other_phi: Field, c: Constants) -> float:
        """q = Q(φ) + share × (the other q − Q(the other φ)). Returns Σ q² − C0."""
        energy = 0.0
        for i in range(p.size):
            p[i] = excess(phi[i], c) + share * (other_p[i] - excess(other_phi[i], c))
            energy += p[i] * (p[i] + 2 * c.root_c0)
        return energy

    return kernel(linearise_q, variant), kernel(gap_of_q, variant), kernel(blend_q, variant)


@kernel
def advance_q(new_p: Field, p: Field, b: Field, new: Field, now: Field, root_c0: float) -> float:
    """q += b δ. Returns Σ q² − C0."""
    energy = 0.0
    for i in range(p.size):
        value = p[i] + b[i] * (new[i] - now[i])
        new_p[i] = value
        energy += value * (value + 2 * root_c0)
    return energy
