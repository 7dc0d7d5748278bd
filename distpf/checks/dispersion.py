"""How fast small waves grow on a uniform state.

The fields' amplitudes at the wavenumber k follow a′ = A a, with

    A = −G P (2γ1 k² + f″) + R        G = M for Allen-Cahn, and M k² for Cahn-Hilliard

P takes the members' mean off a family that sums to one. R is the Jacobian of the sources, less μ̃ ∇M under
Allen-Cahn. A wave's rate is the largest real part of A's eigenvalues. Elasticity adds to f″ a part that
depends on the wave's direction, and by default that is the one in which waves grow fastest.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np
from scipy import linalg, optimize

from distpf import advice
from distpf.checks.coherency import Coherency, best_directions
from distpf.checks.resolution import coarsest_spacing
from distpf.errors import InputError
from distpf.expressions import Formula
from distpf.expressions.algebra import apply, derivative
from distpf.expressions.arrays import evaluated
from distpf.grid import cells
from distpf.initial.shape import empty_domain, open_level_set
from distpf.initial.starts import group_tiles, small_tiles
from distpf.job import Job
from distpf.job.field_tables import Varying
from distpf.model import FieldGroup, model_of
from distpf.model.volume import volume_function

_CELLS_A_WAVELENGTH = 6
_SCAN = np.geomspace(1e-5, 1, 500)  # of a wavenumber above which every wave decays
_COARSE_SCAN = np.geomspace(0.01, 0.5, 12)
_ROUND_OFF = 1e-13


class Band(NamedTuple):
    """Wavenumbers: no wave grows outside `lowest` to `highest`."""

    lowest: float
    fastest: float
    highest: float


class Expansion(NamedTuple):
    """Of a formula about the state, in the fields."""

    value: float
    gradient: np.ndarray
    hessian: np.ndarray  # only of the potential


class Dispersion:
    def __init__(self, job: Job, state: Mapping[str, float], time: float = 0.0) -> None:
        self._job, self._names, self._point = job, model_of(job).members, {**state, "t": float(time)}
        self._groups = each = [group for group in model_of(job).groups for _ in group.members]
        self._gamma1 = np.array([own for group in model_of(job).groups for own in _gamma1_along_x(group)])
        self._conserved = np.array([group.equation.is_conserved for group in each])
        self._held = np.array([group.constraint == "lagrange" for group in each])
        sums = [
            [one.name == group.name for one in each] for group in model_of(job).groups if group.sum_to_one
        ]
        self._free = linalg.null_space(np.array(sums, float)) if sums else np.eye(len(each))
        self._projection = self._free @ self._free.T

        f = self._expand("model.potential", model_of(job).potential)
        elasticity, self.elastic = model_of(job).elasticity, np.zeros_like(f.hessian)
        self._coherency = Coherency(elasticity, state, float(time)) if elasticity else None
        f = f._replace(gradient=f.gradient + self._coherency.force) if self._coherency else f
        mobilities, sources = self._of_each("mobility"), self._of_each("source")
        self._mobility = np.array([max(one.value, 0.0) for one in mobilities])
        self._reaction = np.array([one.gradient for one in sources])
        self._penalty = np.zeros(len(each))  # η V h′², which only the uniform wave feels
        self.curvature = f.hessian.copy()  # with λh″, under a nonlinear volume constraint
        self._released = np.eye(len(each))  # adds what rate(...) passes on from one field to another
        for i, (group, force) in enumerate(zip(each, self._projection @ f.gradient, strict=True)):
            for rate in group.rates:
                own = (group.key("source"), group.members.index(self._names[i]) + 1)
                factor, quantity = (
                    self._expand(own[0], one, own[1], **{group.name: self._names[i]}) for one in rate
                )
                self._released[i] += factor.value * quantity.gradient
            if not group.equation.is_pushed:
                self.curvature[i] = np.eye(len(each))[i]
            elif group.constraint != "none":  # its multiplier makes μ̃ vanish
                self._constrain(i, group, -f.gradient[i])
            elif self._mobility[i] and not self._conserved[i]:
                self._reaction[i] -= force * mobilities[i].gradient
        self._pushed = np.array([[group.equation.is_pushed] for group in each])
        self.soft_directions = self._turn_to_the_softest(elasticity.long_axes or (0,)) if elasticity else []

    def turn(self, direction: np.ndarray) -> None:
        """From now on, take the waves that run this way. It has three components."""
        if self._coherency:
            self.elastic = self._pushed * self._coherency.along(direction)

    def matrix(self, k2: float) -> np.ndarray:
        stiffness = self.curvature + np.diag(2 * self._gamma1 * k2 if k2 else self._penalty)
        if self._coherency:
            stiffness += self.elastic if k2 else self._pushed * self._coherency.of_the_mean
        mobility = (
            self._mobility
            * [group.equation.operator(k2) for group in self._groups]
            * (~self._held | (k2 > 0))
        )
        return np.asarray(
            self._released @ (self._reaction - mobility[:, None] * (self._projection @ stiffness))
        )

    def rates(self, k2: float) -> np.ndarray:
        """A's eigenvalues, the fastest first, without those of changing a sum that is kept."""
        values = np.linalg.eigvals(self._free.T @ self.matrix(k2) @ self._free)
        return np.asarray(values[np.argsort(-values.real)] + 0.0)

    def rate(self, k2: float) -> float:
        return float(self.rates(k2)[0].real)

    def band(self) -> Band | None:
        """None if no wave grows. If longer ones grow faster, the fastest is the longest in the box."""
        k = _SCAN * self._decay_wavenumber()
        rates = np.array([self.rate(x**2) for x in k])
        growing = np.flatnonzero(rates > [_ROUND_OFF * abs(self.matrix(x**2)).max() for x in k])
        if not growing.size:
            return None
        first, best, last = growing[0], growing[np.argmax(rates[growing])], growing[-1]
        if last == k.size - 1:
            raise InputError(
                "waves of every length grow, since a field has no gradient energy, or no mobility here"
            )

        def edge(inside: float, outside: float) -> float:
            if self.rate(outside**2) > 0:  # by round-off
                return outside
            return float(optimize.brentq(lambda x: self.rate(x**2), inside, outside, xtol=1e-15 * inside))

        if rates[best] > rates[0] + 1e-9 * abs(rates[0]):
            bounds, options = k[[best - 1, best + 1]], {"xatol": 1e-10 * k[best]}
            fastest = optimize.minimize_scalar(
                lambda x: -self.rate(x**2), bounds=bounds, method="bounded", options=options
            ).x
        else:
            longest = _longest_wave(self._job)
            fastest = 0.0 if self.rate(0.0) > self.rate(longest**2) else longest
        return Band(edge(k[first], k[first - 1]) if first else 0.0, float(fastest), edge(*k[last : last + 2]))

    def _turn_to_the_softest(self, axes: tuple[int, ...]) -> list[np.ndarray]:
        self.turn(first := np.eye(3)[axes[0]])
        k2 = (_COARSE_SCAN * self._decay_wavenumber()) ** 2

        def fastest(direction: np.ndarray) -> float:
            self.turn(direction)
            return max(map(self.rate, k2))

        found = best_directions(axes, fastest)
        self.turn(found[0] if found else first)
        return found

    def _decay_wavenumber(self) -> float:
        """Twice where the gradient energy outweighs both f″ and R."""
        moves = (self._mobility > 0) & (self._gamma1 > 0)
        ratios = np.linalg.norm(self._reaction, 2) / (2 * self._gamma1 * self._mobility)[moves]
        reacting = np.where(self._conserved[moves], np.sqrt(ratios), ratios).max(initial=0.0)
        least = self._gamma1.min(initial=math.inf, where=self._gamma1 > 0)
        found = 2 * math.sqrt(np.linalg.norm(self.curvature + self.elastic, 2) / (2 * least) + reacting)
        return max(found, 0.0 if self._gamma1.all() else math.pi / min(self._job.grid.spacing)) or 1.0

    def _constrain(self, i: int, group: FieldGroup, pull: float) -> None:
        """`pull` is the multiplier times h′."""
        (a, b), order = group.wells, group.volume_order
        u = (self._point[self._names[i]] - a) / (b - a)
        if order > 0:
            if u * (1 - u) == 0:
                raise InputError("the mean state lies on a well, where a volume_order above 0 cannot act")
            self.curvature[i, i] += pull * order * (1 - 2 * u) / (u * (1 - u) * (b - a))
        if group.constraint == "penalty":
            slope = cast(float, volume_function(order, self._point[self._names[i]], a, b)[1])
            self._penalty[i] = group.eta * slope**2 * domain_volume(self._job)

    def _of_each(self, key: str) -> list[Expansion]:
        return [
            self._expand(group.key(key), getattr(group, key) or 0.0, number, **{group.name: member})
            for group in model_of(self._job).groups
            for number, member in enumerate(group.members, 1)
        ]

    def _expand(self, key: str, value: Varying, number: int = 0, /, **aliases: str) -> Expansion:
        formula = value if isinstance(value, Formula) else Formula(repr(value), ())
        if axes := sorted(formula.used & {"x", "y", "z"}):
            raise InputError(
                f"{key}: depends on {axes[0]}, so no uniform state has waves of its own. Use "
                f"{advice.either('--set', 'job.replace')} to give it the form that it has at one place"
            )
        names, fixed = self._names, {"t": self._point["t"], "i": float(number)}
        tree = formula.interpret({**{name: name for name in names}, **aliases, **fixed}, apply)
        slopes = [derivative(tree, name) for name in names]
        bends = [derivative(slope, name) for slope in slopes for name in names if key == "model.potential"]
        found = np.array([evaluated(each, self._point) for each in (tree, *slopes, *bends)])
        if not np.isfinite(found).all():
            state = ", ".join(f"{name} = {self._point[name]:.6g}" for name in self._names)
            raise InputError(
                f"{key}: is undefined at the mean state, {state}; choose another with "
                f"{advice.argument('mean')}"
            )
        return Expansion(found[0], found[1 : len(names) + 1], found[len(names) + 1 :].reshape(-1, len(names)))


def _gamma1_along_x(group: FieldGroup) -> list[float]:
    return [group.gamma1 * one.square_along_x for one in group.tensions] or [group.gamma1] * len(
        group.members
    )


def mean_state(job: Job, given: Mapping[str, float]) -> dict[str, float]:
    """Each member's value in `given`, under its own name or its family's; or else its initial mean."""
    state: dict[str, float] = {}
    for group in model_of(job).groups:
        own = {name: given.get(name, given.get(group.name, math.nan)) for name in group.members}
        if group.name not in given and not own.keys() <= given.keys():
            own = {name: given.get(name, mean) for name, mean in zip(own, _means(job, group), strict=True)}
        if group.sum_to_one and abs((total := sum(own.values())) - 1) > 0.02:
            raise InputError(
                f"{advice.either('--mean', 'mean')}: the members of {group.name} must add up to 1, "
                f"not to {total:g}"
            )
        state |= own
    return state


def wavenumber(job: Job, axis: int, mode: int) -> float:
    """Of the mode-th wave that fits along an axis (x is 0)."""
    return (2 if job.grid.boundary[axis] == "periodic" else 1) * math.pi * mode / job.grid.size[axis]


def on_grid(k: float, spacing: float) -> float:
    """The stencil's k²."""
    return (2 * math.sin(k * spacing / 2) / spacing) ** 2


def band_warnings(job: Job, band: Band | None) -> list[str]:
    if band is None:
        return []
    shortest, spacing = 2 * math.pi / band.highest, coarsest_spacing(job)
    if shortest < _CELLS_A_WAVELENGTH * spacing:
        return [
            f"the shortest growing wave is only {shortest / spacing:.2g} cells long, which the grid cannot "
            f"resolve; raise grid.cells until it is at least {_CELLS_A_WAVELENGTH}"
        ]
    if _longest_wave(job) >= band.highest:
        return [f"no growing wave fits the box; raise grid.size to well above {shortest:.3g}"]
    return []


def _longest_wave(job: Job) -> float:
    return min(wavenumber(job, axis, 1) for axis in range(job.grid.ndim))


def _means(job: Job, group: FieldGroup) -> list[float]:
    sums, count = np.zeros(len(group.members)), 0
    for _, values, inside in group_tiles(job, group, small_tiles(cells.whole(job.grid), len(sums))):
        counted = values.reshape(len(sums), -1) if inside is None else values[:, inside]
        sums, count = sums + counted.sum(axis=1), count + counted.shape[1]
    if not count:
        raise empty_domain(job)
    return list(map(float, sums / count))


def domain_volume(job: Job) -> float:
    """Without the solid."""
    if not job.grid.shape_key:
        return math.prod(job.grid.size)
    with open_level_set(job) as read:
        count = sum(np.count_nonzero(read(tile) > 0) for tile in cells.tiles(cells.whole(job.grid)))
    return float(count) * math.prod(job.grid.spacing)
