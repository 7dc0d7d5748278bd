"""What the elastic energy adds to the Hessian of f, for small waves on a uniform state.

With W(φ, ε) the density, and the columns of P the strains that can relax, that is

    W_φφ − W_φε P (Pᵀ W_εε P)⁻¹ Pᵀ W_εφ

A wave along n relaxes by the strains sym(n ⊗ u), whatever its length; and the uniform mode by the free means.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from scipy import optimize

from distpf import advice
from distpf.checks.elasticity import require_definite
from distpf.errors import InputError
from distpf.expressions.algebra import add, derivative, multiply, power, subtract
from distpf.expressions.arrays import evaluated
from distpf.expressions.tree import Expression, symbols
from distpf.job.elasticity import COMPONENTS
from distpf.model.elasticity import AXES, ENGINEERS, Elasticity

_STRAINS = tuple(f"[{name}]" for name in COMPONENTS)  # symbols
_ALIKE = 1e-7  # scores that differ by less than this share are equal


class Coherency:
    def __init__(self, elasticity: Elasticity, state: Mapping[str, float], time: float) -> None:
        density = _density(elasticity)
        if axes := sorted(map(str, symbols(density) & set("xyz"))):
            raise InputError(
                f"elasticity: depends on {axes[0]}, so no uniform state has waves of its own. Use "
                f"{advice.either('--set', 'job.replace')} to give it the form that it has at one place"
            )
        require_definite(elasticity, state, time)
        names, free = (*elasticity.members, *_STRAINS), elasticity.free
        slopes = [derivative(density, name) for name in names]
        bends = [derivative(slope, name) for slope in slopes for name in names]

        def expanded(strain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            point = {**state, "t": time, **dict(zip(_STRAINS, strain, strict=True))}
            found = np.array([evaluated(each, point) for each in (*slopes, *bends)], dtype=float)
            if not np.isfinite(found).all():
                fix = f"choose another with {advice.argument('mean')}"
                raise InputError(f"elasticity: is undefined at the mean state; {fix}")
            return found[: len(names)], found[len(names) :].reshape(len(names), -1)

        strain, stress = map(np.array, elasticity.load(time))
        gradient, hessian = expanded(strain)
        strain[free] += np.linalg.solve(hessian[-6:, -6:][np.ix_(free, free)], (stress - gradient[-6:])[free])
        gradient, self._hessian = expanded(strain)
        self.force, self.of_the_mean = gradient[:-6], self._relaxed(np.eye(6)[:, free])

    def along(self, direction: np.ndarray) -> np.ndarray:
        """For a wave in this direction, which has three components."""
        unit = np.eye(3)
        return self._relaxed(
            np.array([direction[i] * unit[j] + direction[j] * unit[i] * (i != j) for i, j in AXES])
        )

    def _relaxed(self, strains: np.ndarray) -> np.ndarray:
        coupling, stiffness = self._hessian[:-6, -6:] @ strains, strains.T @ self._hessian[-6:, -6:] @ strains
        return np.asarray(self._hessian[:-6, :-6] - coupling @ np.linalg.solve(stiffness, coupling.T))


def best_directions(axes: tuple[int, ...], score: Callable[[np.ndarray], float]) -> list[np.ndarray]:
    """The unit vectors along these axes with the highest score, up to their sign; none if all are alike."""
    trials = lattice_directions(axes)
    scores = np.array([score(one) for one in trials])
    margin = _ALIKE * abs(scores).max()
    if len(trials) > 1 and np.ptp(scores) <= margin:
        return []
    best, highest, basis = trials[scores.argmax()], scores.max(), np.eye(3)[list(axes)]
    if len(trials) > 1:
        simplex = basis @ best + np.vstack([np.zeros(len(axes)), 0.1 * np.eye(len(axes))])
        options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": margin / 10}
        found = optimize.minimize(
            lambda x: -score(x @ basis), simplex[0], method="Nelder-Mead", options=options
        )
        if -found.fun > highest + margin:
            best, highest = found.x @ basis / np.linalg.norm(found.x), -found.fun
    images = _distinct(
        np.multiply(signs, order) @ basis
        for order in itertools.permutations(basis @ best)
        for signs in itertools.product((1, -1), repeat=len(axes))
    )
    return [one for one in images if score(one) >= highest - margin] or [best]


def lattice_directions(axes: tuple[int, ...]) -> list[np.ndarray]:
    """Those with indices up to 2."""
    indices = itertools.product((0, 1, -1, 2, -2), repeat=len(axes))
    return _distinct(np.array(one) @ np.eye(3)[list(axes)] for one in indices if any(one))


def _distinct(vectors: Iterable[np.ndarray]) -> list[np.ndarray]:
    """As unit vectors whose first entry of any size is positive, x foremost."""
    found = {}
    for vector in vectors:
        unit = vector / np.linalg.norm(vector)
        unit = unit * np.sign(unit[abs(unit) > 1e-4][0]) + 0.0
        found[tuple(unit.round(4))] = unit
    return [found[key] for key in sorted(found, reverse=True)]


def _density(elasticity: Elasticity) -> Expression:
    bulk, tetragonal, shear = elasticity.written_out_moduli
    misfit = {c: multiply(ENGINEERS[c], elasticity.written_out(f)) for c, f in elasticity.misfit.items()}
    strains = [subtract(name, misfit.get(c, 0.0)) for c, name in enumerate(_STRAINS)]
    squares = [power(strain, 2.0) for strain in strains]
    return add(
        multiply(1 / 6, subtract(bulk, tetragonal), power(add(*strains[:3]), 2.0)),
        multiply(0.5, tetragonal, add(*squares[:3])),
        multiply(0.5, shear, add(*squares[3:])),
    )
